"""The few functions of CPython's stable interface by which kernels read and fill dicts.

An object is its address, as `id` gives it, and 0 is none. Only an entry that holds the interpreter
lock may call these.
"""

from collections.abc import Callable
from typing import Any

from numba import types


def _function(name: str, result: Any, *arguments: Any) -> Callable[..., Any]:
    declared: Callable[..., Any] = types.ExternalFunction(name, result(*arguments))
    return declared


_OBJECT = types.intp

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
