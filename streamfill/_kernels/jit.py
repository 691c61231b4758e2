"""How kernels are compiled, cached and called.

Kernels run without numba's memory manager: they cannot allocate, and passing arrays costs no
reference counting. Python calls an `entry`; everything that an entry calls is a `kernel`.
"""

import contextlib
import functools
import gc
import logging
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import compiler, event

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_loaded: list[Any] = []  # keeps cached machine code alive
_log = logging.getLogger("streamfill")


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    options = {"no_cpython_wrapper": True, "pipeline_class": _LinkOnly, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


def entry(function: Function, *, nogil: bool = False) -> Function:
    """Compile a function that Python calls, at its first call, and cache it on disk.

    Later calls skip numba's type dispatch, which takes longer than a whole tick. So every call
    must pass the same types, and arrays must be C-contiguous.
    """
    compiled: Callable[..., Any] | None = None

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = _compile(function, arguments, nogil)
        return compiled(*arguments)

    return cast(Function, call)


def parallel_entry(function: Function) -> Function:
    """An entry that lets other threads run meanwhile."""
    return entry(function, nogil=True)


def _compile(
    function: Callable[..., Any], arguments: tuple[Any, ...], nogil: bool
) -> Callable[..., Any]:
    dispatcher = numba.njit(nogil=nogil, pipeline_class=_ShortLoops, **_OPTIONS)(function)
    signature = tuple(numba.typeof(argument) for argument in arguments)
    # RuntimeError: neither the installation nor the user's cache folder can be written.
    with contextlib.suppress(RuntimeError):
        dispatcher.enable_caching()
        # numba watches only the entry's own file, and would run stale copies of its callees.
        dispatcher._cache._cache_file._source_stamp = _source_stamp()
        # Its own way to the cache first loads the whole compiler, which takes a third of a second.
        if cached := dispatcher._cache._load_overload(signature, dispatcher.targetctx):
            _loaded.append(cached)
            return cast(Callable[..., Any], cached.entry_point)
    with event.install_listener("numba:compile", _Notice()), _no_collecting():
        try:
            compiled: Callable[..., Any] = dispatcher.compile(signature)
        except OSError:  # a full disk: the code is compiled, and only storing it failed
            compiled = dispatcher.get_overload(signature)
    return compiled


@contextlib.contextmanager
def _no_collecting() -> Iterator[None]:
    """The compiler makes millions of objects, and looking for garbage among them takes seconds."""
    before = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if before:
            gc.enable()


@functools.cache
def _source_stamp() -> int:
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return zlib.crc32(b"".join(file.read_bytes() for file in files))


@functools.cache
def _announce() -> None:
    _log.warning("Compiling the numerical kernels. This takes some seconds, on first use only.")


class _LinkOnly(compiler.Compiler):  # type: ignore[misc]
    """Compiles a kernel to unoptimised LLVM code, for entries to link.

    Left alone, numba optimises a function and makes machine code for it again in every caller,
    up the whole chain of calls, which doubles the wait on first use.
    """

    def compile_extra(self, function: Callable[..., Any]) -> Any:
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

    def compile_extra(self, function: Callable[..., Any]) -> Any:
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


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the wait when the cache has no code."""

    def on_start(self, _: object) -> None:
        _announce()

    def on_end(self, _: object) -> None:
        pass
