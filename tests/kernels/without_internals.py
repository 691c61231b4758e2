"""Hides one of numba's internals from streamfill as it loads, as a later numba might lack it."""

import importlib

from numba.core import compiler_machinery, registry

assert registry  # numba itself loads whole
hidden = vars(compiler_machinery).pop("register_pass")
try:
    assert not importlib.import_module("streamfill._jit").TUNED
finally:
    compiler_machinery.register_pass = hidden
