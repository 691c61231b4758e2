"""The few functions of CPython's stable interface by which kernels read and fill dicts.

An object is its address, as `id` gives it, and 0 is none. Only an entry that holds the interpreter
lock may call these.
"""

import ctypes
import math
from collections.abc import Callable
from typing import Any

import numba
from numba import types

_OBJECT = types.intp
_IN_C: Any = {_OBJECT: ctypes.c_ssize_t, types.intc: ctypes.c_int, types.float64: ctypes.c_double}


def _function(name: str, result: Any, *arguments: Any) -> Callable[..., Any]:
    if not numba.config.DISABLE_JIT:
        declared: Callable[..., Any] = types.ExternalFunction(name, result(*arguments))
        return declared
    prototype = ctypes.PYFUNCTYPE(_IN_C.get(result), *(_IN_C[argument] for argument in arguments))
    function = prototype((name, ctypes.pythonapi))

    def call(*values: Any) -> Any:
        try:
            return function(*values)
        except Exception:  # ctypes leaves no error pending, so a number that all refuse tells of it
            if result != types.float64:
                raise
            return math.inf

    return call


new_dict = _function("PyDict_New", _OBJECT)
dict_size = _function("PyDict_Size", types.intp, _OBJECT)
dict_item = _function("PyDict_GetItem", _OBJECT, _OBJECT, _OBJECT)  # borrowed
set_item = _function("PyDict_SetItem", types.intc, _OBJECT, _OBJECT, _OBJECT)
tuple_item = _function("PyTuple_GetItem", _OBJECT, _OBJECT, types.intp)  # borrowed
new_float = _function("PyFloat_FromDouble", _OBJECT, types.float64)
as_float = _function("PyFloat_AsDouble", types.float64, _OBJECT)
has_failed = _function("PyErr_Occurred", _OBJECT)
forget_failure = _function("PyErr_Clear", types.void)
retain = _function("Py_IncRef", types.void, _OBJECT)
release = _function("Py_DecRef", types.void, _OBJECT)
