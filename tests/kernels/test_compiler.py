"""The choice of the fast kernels, and the cache of compiled code."""

import os
import platform
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

SLOWER, COMPILING = "slower ones stand in", "Compiling"
LOAD = "import streamfill._jit as c; print(c.TUNED)"


def python(script, cache, **environment):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | environment
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def test_an_internal_that_gives_a_wrong_answer_is_not_used(tmp_path):
    spoil = "import llvmlite.ir as ir; ir.IRBuilder.shuffle_vector = lambda _, first, *rest: first"
    done = python(f"{spoil}; {LOAD}", tmp_path)
    assert done.stdout == "False\n"
    assert "self-check" in done.stderr


def test_a_cache_that_cannot_be_written_is_still_read(tmp_path):
    assert COMPILING in python(LOAD, tmp_path / "cache").stderr
    # Permissions don't bind root, so an audit hook plays the read-only file system.
    read_only = """
import os, sys
def refuse(event, arguments):
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        raise OSError(30, "Read-only file system")
sys.addaudithook(refuse)
"""
    done = python(read_only + LOAD, tmp_path / "cache", XDG_CACHE_HOME=str(tmp_path / "home"))
    assert (done.stdout, done.stderr) == ("True\n", "")


def test_the_script_for_images_compiles_every_entry():
    script = """
import runpy
from streamfill._jit import tuned
compile = tuned._compile
tuned._compile = lambda own, *rest: print(own.__module__, own.__name__) or compile(own, *rest)
runpy.run_path("deploy/compile.py")
"""
    done = python(script, os.environ.get("NUMBA_CACHE_DIR", ""))  # the usual cache, which is warm
    entries = {
        f"{'.'.join(path.relative_to(ROOT).with_suffix('').parts)} {name}"
        for path in ROOT.glob("streamfill/**/*.py")
        for name in re.findall(r"^@(?:parallel_)?entry\ndef (\w+)", path.read_text(), re.M)
        if path.parent.name != "_jit"
    }
    assert set(done.stdout.splitlines()) == entries, done.stderr


def test_a_damaged_cache_is_replaced(tmp_path):
    python(LOAD, tmp_path)
    [file] = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-100])
    assert COMPILING in python(LOAD, tmp_path).stderr
    assert python(LOAD, tmp_path).stderr == ""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the code is for an x86 processor")
def test_the_loads_for_the_first_zen_pass_the_self_check(tmp_path):
    """The features stay those of the processor at hand, so the code runs on any."""
    assert python(LOAD, tmp_path, NUMBA_CPU_NAME="znver1").stdout == "True\n"
