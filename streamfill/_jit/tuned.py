"""Compiling and calling kernels with as little of numba's overhead as its internals allow.

Kernels run without its memory manager: they cannot allocate, and passing arrays costs no
reference counting.
"""

import functools
import threading
from collections.abc import Callable
from typing import cast

import numba

from .cache import Shelf
from .common import Function, announce, no_collecting, with_deep_stack
from .pipeline import EntryCompiler, KernelCompiler

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_loaded: list[object] = []  # keeps the machine code alive
_compiling = threading.RLock()  # or two threads would each compile the same entry


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    options = {"no_cpython_wrapper": True, "pipeline_class": KernelCompiler, **_OPTIONS}
    dispatcher = numba.njit(**options)(function)
    template = dispatcher.get_call_template
    # Or each constant that it is called with would get a copy of its own.
    dispatcher.get_call_template = lambda kinds, named: template(
        tuple(map(numba.types.unliteral, kinds)), named
    )
    return cast(Function, dispatcher)


def entry(function: Function, *, nogil: bool = False) -> Function:
    """Compile a function that Python calls, at its first call, and cache it on disk.

    Later calls skip numba's type dispatch, which takes longer than a whole tick. So every call
    must pass the same types, and arrays must be C-contiguous.
    """
    compiled: Callable[..., object] | None = None

    @functools.wraps(function)
    def call(*arguments: object) -> object:
        nonlocal compiled
        if compiled is None:
            with _compiling:
                compiled = compiled or _compile(function, arguments, nogil)
        return compiled(*arguments)

    return cast(Function, call)


def parallel_entry(function: Function) -> Function:
    """An entry that lets other threads run meanwhile."""
    return entry(function, nogil=True)


def _compile(
    function: Callable[..., object], arguments: tuple[object, ...], nogil: bool
) -> Callable[..., object]:
    dispatcher = numba.njit(nogil=nogil, pipeline_class=EntryCompiler, **_OPTIONS)(function)
    signature = tuple(numba.typeof(argument) for argument in arguments)
    shelf = Shelf(dispatcher, signature)
    if (result := shelf.load()) is None:
        announce()
        with no_collecting():
            with_deep_stack(lambda: dispatcher.compile(signature))
        shelf.store(result := dispatcher.overloads[signature])
    _loaded.append(result)
    return cast(Callable[..., object], result.entry_point)
