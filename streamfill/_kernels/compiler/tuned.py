"""Compiling and calling kernels with as little of numba's overhead as its internals allow.

Kernels run without its memory manager: they cannot allocate, and passing arrays costs no
reference counting.
"""

import functools
from collections.abc import Callable
from typing import Any, cast

import llvmlite.binding as llvm
import numba
from numba.core import compiler

from .cache import Shelf
from .common import Function, announce, no_collecting

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_loaded: list[object] = []  # keeps the machine code alive


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    options = {"no_cpython_wrapper": True, "pipeline_class": _LinkOnly, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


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
            compiled = _compile(function, arguments, nogil)
        return compiled(*arguments)

    return cast(Function, call)


def parallel_entry(function: Function) -> Function:
    """An entry that lets other threads run meanwhile."""
    return entry(function, nogil=True)


def _compile(
    function: Callable[..., object], arguments: tuple[object, ...], nogil: bool
) -> Callable[..., object]:
    dispatcher = numba.njit(nogil=nogil, pipeline_class=_ShortLoops, **_OPTIONS)(function)
    signature = tuple(numba.typeof(argument) for argument in arguments)
    shelf = Shelf(dispatcher, signature)
    if (result := shelf.load()) is None:
        announce()
        with no_collecting():
            dispatcher.compile(signature)
        shelf.store(result := dispatcher.overloads[signature])
    _loaded.append(result)
    return cast(Callable[..., object], result.entry_point)


class _LinkOnly(compiler.Compiler):  # type: ignore[misc]
    """Compiles a kernel to unoptimised LLVM code, for entries to link.

    Left alone, numba optimises a function and makes machine code for it again in every caller,
    up the whole chain of calls, which doubles the wait on first use.
    """

    def compile_extra(self, function: Callable[..., object]) -> Any:
        context = self.state.targetctx
        library = self.state.library = context.codegen().create_library(function.__qualname__)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.flags.no_compile = True
        # The entry point is never called. numba needs a distinct built-in to file the code under.
        result = super().compile_extra(function)._replace(entry_point=object().__sizeof__)
        context.insert_user_function(result.entry_point, result.fndesc, [library])
        return result


class _ShortLoops(compiler.Compiler):  # type: ignore[misc]
    """Compiles an entry without unrolling or vectorising, which cost short loops dearly."""

    def compile_extra(self, function: Callable[..., object]) -> Any:
        generator = self.state.targetctx.codegen()
        library = self.state.library = generator.create_library(function.__qualname__)
        library.enable_object_caching()
        tuning = llvm.create_pipeline_tuning_options(3)
        tuning.loop_unrolling = tuning.loop_interleaving = tuning.loop_vectorization = False
        passes = llvm.create_pass_builder(generator._tm, tuning)
        library._optimize_final_module = lambda: passes.getModulePassManager().run(
            library._final_module, passes
        )
        return super().compile_extra(function)
