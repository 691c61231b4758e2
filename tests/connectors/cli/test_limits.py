"""Past a limit the refusal is clear, and comes under a cap on memory and processor time."""

import gzip
import io
import json
import os
import resource
import socket
import subprocess

import pyarrow as pa
import pyarrow.parquet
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


def table(columns, separator=","):
    names, row = ["time", *(f"s{n}" for n in range(1, columns))], ["1.5"] * (columns - 1)
    return "\n".join(separator.join(own) for own in (names, ["1", *row], ["2", *row]))


def parquet(columns):
    pyarrow.parquet.write_table(
        pa.table({f"s{n}": [1] for n in range(columns)}), file := io.BytesIO()
    )
    return file.getvalue()


JUST_PAST = {
    "columns": (lambda: table(20_001), "", "limit is 20,000 columns"),
    "columns between spaces": (lambda: table(20_001, " "), "", "limit is 20,000 columns"),
    "columns of Parquet": (lambda: parquet(20_001), "", "limit is 20,000 columns"),
    "columns of JSON": (lambda: json.dumps([[1] * 20_001] * 2), "", "limit is 20,000 columns"),
    "series": (lambda: table(5_002), "", "5,001 series are past the limit"),
    "states": (lambda: table(2_002), "--model miw", "limit is 2,000 states"),
    "regressors": (
        lambda: table(67),
        "".join(f" --feature s{n}" for n in range(1, 66)),
        "limit of 64",
    ),
    "periods": (
        lambda: table(2),
        "".join(f" --period {n}" for n in range(2, 9)),
        "limit is 6 periods",
    ),
    "stream": (lambda: f"stream,a\n{'n' * 1_001},1", "", "at most 1000 characters"),
    "stream in parts": (
        lambda: f"x,y,a\n{'n' * 500},{'n' * 500},1",
        "--stream-field x --stream-field y",
        "at most 1000 characters",
    ),
    "rows of a workbook": (
        lambda: "time,a\n" + "".join(f"{1_000 * n},1\n" for n in range(1_050)),
        "--step 1 -o out.xlsx --format xlsx",
        "a sheet holds 1,048,576 rows",
    ),
}


@pytest.mark.parametrize("case", JUST_PAST)
def test_one_past_a_limit_is_refused_before_any_step_is_filled(read, monkeypatch, case):
    content, flags, cause = JUST_PAST[case]
    monkeypatch.delattr("streamfill._engine.streams.Streams.push")
    done = read(content(), *flags.split())
    assert (done.status, done.out, cause in done.err) == (1, "", True), done.err


def test_what_is_just_within_a_limit_passes(read):
    assert len(read(f"stream,a\n{'n' * 1_000},1").records) == 1
    assert len(read(table(20_000), "--value-field", "s7").records) == 2


def test_a_long_table_s_names_count_with_their_field(read):
    text = f"time,name,a,b\n1,{'n' * 999},1,2\n1,{'m' * 998},1,2"
    done = read(text, "--series-field", "name", "--value-field", "a", "--value-field", "b")
    assert (done.status, list(map(len, done.records[0]["values"]))) == (3, [1_000] * 2)


@pytest.mark.parametrize("command", ["serve", "watch --query a=up --prometheus {}"])
def test_a_service_refuses_too_many_periods_as_it_starts(cli, command):
    with socket.create_server(("127.0.0.1", 0)) as own:
        command = command.format(f"http://127.0.0.1:{own.getsockname()[1]}")
        done = cli(*command.split(), *(f"--period={n}" for n in range(2, 9)))
    assert (done.status, done.err) == (1, "Error: the limit is 6 periods.\n")
