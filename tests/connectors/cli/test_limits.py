"""Past a limit the refusal is clear, and comes under a cap on memory and processor time."""

import gzip
import json
import os
import resource
import subprocess

import pytest

from tests.connectors.cli.test_processes import COMMAND

GOOD = b'{"values": {"a": 1}}\n'


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (90, 90))  # room to compile, should that be needed


def wide(series):
    return json.dumps({"values": {f"s{n}": 1 for n in range(series)}}).encode()


CASES = {
    "line": (lambda: gzip.compress(GOOD) + gzip.compress(b"9" * 2**24) * 64, [], "too long"),
    "nesting": (lambda: GOOD + b'{"values":' + b"[" * 10**6, [], "recursion limit"),
    "series": (lambda: GOOD + wide(200_000), [], "limit of 5,000"),
    "states": (lambda: GOOD + wide(3_000), ["--model", "pspp"], "limit is 2,000 states"),
    "columns": (lambda: b"a," * 10**6 + b"\n" + b"1," * 10**6, [], "limit is 20,000 columns"),
    "name": (lambda: GOOD + json.dumps({"values": {"n" * 5000: 1}}).encode(), [], "at most 1000"),
    "streams": (lambda: GOOD + b'{"stream": "b", "a": 1}', ["--max-streams", "1"], "max_streams"),
    "gap": (lambda: GOOD, ["--max-gap", str(10**9)], "max_gap"),
    "period": (lambda: GOOD, ["--period", "1e30"], "from 2 to 1e9"),
}


@pytest.mark.parametrize("case", CASES)
def test_input_past_a_limit_is_refused(tmp_path, case):
    content, flags, cause = CASES[case]
    (tmp_path / "in").write_bytes(content())
    done = subprocess.run(
        [COMMAND, "run", tmp_path / "in", *flags],
        capture_output=True,
        text=True,
        preexec_fn=capped,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    assert done.returncode in (1, 3)
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
