"""Kernels without numba's internals, and kernels as Python, give the answers of the fast ones."""

import json

import numpy as np

import streamfill
from tests.kernels import answers
from tests.kernels.test_compiler import SLOWER, python

PRINT = "import json, streamfill; from tests.kernels.answers import *; print(json.dumps({}))"


def assert_same(done, expected):
    for found, own in zip(json.loads(done.stdout), expected, strict=True):
        np.testing.assert_allclose(found, own, rtol=1e-5, atol=1e-5)


def compare_without_an_internal(models, tmp_path):
    """Unoptimised, which saves minutes."""
    wanted = f"[*of_ticks({models}), streamfill.backfill(table(40)[:, 0], 'bridge').mean.tolist()]"
    script = "import tests.kernels.without_internals; " + PRINT.format(wanted)
    done = python(script, tmp_path, NUMBA_OPT="0")
    bridged = streamfill.backfill(answers.table(40)[:, 0], "bridge").mean
    assert_same(done, [*answers.of_ticks(models), bridged])
    assert done.stderr.count(SLOWER) == 1


def test_without_an_internal_the_answers_are_the_same_and_it_is_said_once(tmp_path):
    compare_without_an_internal(["MIWDLM", "PSPP"], tmp_path)


def test_as_python_the_answers_are_the_same_and_nothing_is_said(tmp_path):
    done = python(PRINT.format("of_ticks() + of_tables()"), tmp_path, NUMBA_DISABLE_JIT="1")
    assert_same(done, answers.of_ticks() + answers.of_tables())
    assert done.stderr == ""


def test_as_python_arithmetic_is_that_of_compiled_code_and_lines_stay_put(tmp_path):
    (tmp_path / "odd.py").write_text("""
import math
from streamfill._jit import entry

@entry
def odd(zero, narrow):
    both = (narrow[0] > 0) + (narrow[0] > 0)
    return 1.0 / zero, math.log(zero), math.sqrt(zero - 1), both, narrow[0] * 1e300

@entry
def fail(narrow):
    return narrow[5]
""")
    script = """
import numpy as np, odd, traceback
print(*odd.odd(0.0, np.ones(1, np.float32)))
try:
    odd.fail(np.ones(1))
except IndexError as error:
    print(traceback.extract_tb(error.__traceback__)[-1].line)
"""
    done = python(script, tmp_path, NUMBA_DISABLE_JIT="1", PYTHONPATH=str(tmp_path))
    assert done.stdout == "inf -inf nan 2 1e+300\nreturn narrow[5]\n"
