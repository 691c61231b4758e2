"""Hides one of numba's internals from streamfill as it loads, as a later numba might lack it."""

import importlib

from numba.np import arrayobj

hidden = vars(arrayobj).pop("populate_array")
try:
    assert not importlib.import_module("streamfill._kernels.compiler").TUNED
finally:
    arrayobj.populate_array = hidden
