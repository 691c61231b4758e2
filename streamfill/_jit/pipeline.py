"""The passes from a kernel's source to machine code, cut down to those that kernels need.

Left alone, numba optimises a function and makes machine code for it again in every caller, up the
whole chain of calls. Here a kernel only becomes plain LLVM code, which an entry links once.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import compiler, typing

from .lowering import Lowering, is_extreme

# For closures, `with` blocks, array expressions and counted references, of which kernels have none.
_NEEDLESS = {
    "WithLifting",
    "InlineClosureLikes",
    "RewriteSemanticConstants",
    "DeadBranchPrune",
    "MakeFunctionToJitFunction",
    "InlineInlinables",
    "InlineOverloads",
    "NopythonRewrites",
    "NoPythonSupportedFeatureValidation",
    "IRLegalization",
}


class _Lean(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        (manager,) = super().define_pipelines()
        manager.passes = [
            (Lowering if own.__name__ == "NativeLowering" else own, text)
            for own, text in manager.passes
            if own.__name__ not in _NEEDLESS
        ]
        manager.finalize()
        return [manager]

    def _new_library(self, name: str) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(name)
        library._optimize_functions = functools.partial(_lay_out, library._codegen)
        return library


class KernelCompiler(_Lean):
    def compile_extra(self, function: Callable[..., object]) -> Any:
        library = self._new_library(function.__qualname__)
        library.is_kernel = True
        library.finalize = lambda: setattr(library, "_finalized", True)
        self.state.flags.no_compile = True
        # The entry point is never called. numba needs a distinct built-in to file the code under.
        result = super().compile_extra(function)._replace(entry_point=object().__sizeof__)
        self.state.targetctx.insert_user_function(result.entry_point, result.fndesc, [library])
        return result


class EntryCompiler(_Lean):
    """It neither unrolls nor vectorises, which cost short loops dearly."""

    def compile_extra(self, function: Callable[..., object]) -> Any:
        library = self._new_library(function.__qualname__)
        library.enable_object_caching()
        tuning = llvm.create_pipeline_tuning_options(3)
        tuning.loop_unrolling = tuning.loop_interleaving = tuning.loop_vectorization = False
        passes, finalize = llvm.create_pass_builder(library._codegen._tm, tuning), library.finalize

        def link_and_finalize() -> None:
            library._linking_libraries = list(reversed(_reached(library, {})))[1:]
            finalize()

        library.finalize = link_and_finalize
        library._optimize_final_module = lambda: passes.getModulePassManager().run(
            library._final_module, passes
        )
        with _remembering(self.state.typingctx):
            return super().compile_extra(function)


def _lay_out(generator: Any, module: Any) -> None:
    module.data_layout = generator._data_layout


def _reached(library: Any, seen: dict[Any, None]) -> dict[Any, None]:
    """Each library after those that it calls. The linker drops what nothing has called yet."""
    if library not in seen:
        own = not library._finalized or hasattr(library, "is_kernel")
        for callee in library._linking_libraries if own else ():
            _reached(callee, seen)
        seen[library] = None
    return seen


@contextlib.contextmanager
def _remembering(context: Any) -> Iterator[None]:
    """Type inference asks for the same few signatures thousands of times."""
    resolve = context.resolve_function_type

    @functools.cache
    def signature(function: Any, arguments: tuple[Any, ...]) -> Any:
        if is_extreme(function, arguments):
            plain = [types.unliteral(own) for own in arguments]
            return typing.signature(context.unify_types(*plain), *plain)
        return resolve(function, arguments, {})

    def remembered(function: Any, arguments: Any, named: Any) -> Any:
        if named or not all(isinstance(own, types.Type) for own in arguments):
            return resolve(function, arguments, named)
        return signature(function, tuple(arguments))

    context.resolve_function_type = remembered
    try:
        yield
    finally:
        del context.resolve_function_type
