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
from numba.core import cgutils, compiler, postproc, transforms

from .lowering import Lowering, is_arithmetic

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
            (Lowering if stage.__name__ == "NativeLowering" else stage, text)
            for stage, text in manager.passes
            if stage.__name__ not in _NEEDLESS
        ]
        manager.finalize()
        return [manager]

    def _new_library(self, name: str) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(name)
        library.texts = []
        library.add_ir_module = lambda module: library.texts.append(str(module))
        return library


class KernelCompiler(_Lean):
    def compile_extra(self, function: Callable[..., object]) -> Any:
        library = self._new_library(function.__qualname__)
        library.finalize = lambda: setattr(library, "_finalized", True)
        self.state.flags.no_compile = True
        # The entry point is never called. numba needs a distinct built-in to file the code under.
        result = super().compile_extra(function)._replace(entry_point=object().__sizeof__)
        self.state.targetctx.insert_user_function(result.entry_point, result.fndesc, [library])
        return result


class EntryCompiler(_Lean):
    def compile_extra(self, function: Callable[..., object]) -> Any:
        library = self._new_library(function.__qualname__)
        library.enable_object_caching()
        library.finalize = functools.partial(_finalize, library)
        with (
            _replaced(self.state.typingctx, "resolve_function_type", _remembering),
            _replaced(postproc.PostProcessor, "run", _without_lifetimes),
        ):
            return super().compile_extra(function)


def _finalize(entry: Any) -> None:
    """Link and optimise, but neither unroll nor vectorise, which cost short loops dearly."""
    module, machine = entry._final_module, entry._codegen._tm
    parts = [part for library in _reached(entry, {}) for part in _modules(library)]
    exported = {function.name for part in parts[: len(entry.texts)] for function in _defined(part)}
    while len(parts) > 1:  # in pairs, since a link takes as long as its target is large
        parts[0].link_in(parts[1])
        parts = [*parts[2:], parts[0]]
    module.link_in(parts[0])
    for function in _defined(module):
        if function.name not in exported and function.linkage != llvm.Linkage.internal:
            function.linkage = "linkonce_odr"  # dropped once inlined
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(3)
    tuning.loop_unrolling = tuning.loop_interleaving = tuning.loop_vectorization = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    entry._finalize_final_module()


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]


def _reached(library: Any, seen: dict[Any, None]) -> dict[Any, None]:
    if library not in seen:
        seen[library] = None
        for callee in library._linking_libraries if hasattr(library, "texts") else ():
            _reached(callee, seen)
    return seen


def _modules(library: Any) -> Iterator[Any]:
    if not hasattr(library, "texts"):  # one of numba's own functions
        module = library._get_module_for_linking().clone()
        for function in _defined(module):
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = "weak_odr"  # or a link that has no use for it yet drops it
        yield module
    for text in getattr(library, "texts", ()):
        module = llvm.parse_assembly(cgutils.normalize_ir_text(text))
        module.data_layout = library._codegen._data_layout
        yield module


@contextlib.contextmanager
def _replaced(owner: Any, name: str, wrap: Callable[[Any], Any]) -> Iterator[None]:
    """numba holds a lock while it compiles, so no other program's function sees the change."""
    setattr(owner, name, wrap(original := getattr(owner, name)))
    try:
        yield
    finally:
        setattr(owner, name, original)


def _remembering(resolve: Any) -> Any:
    """Type inference asks for the same few signatures thousands of times."""

    @functools.cache
    def signature(function: Any, arguments: tuple[Any, ...]) -> Any:
        if not is_arithmetic(function, arguments):
            return resolve(function, arguments, {})
        plain = [types.unliteral(argument) for argument in arguments]
        return (resolve.__self__.unify_types(*plain) if plain[1:] else types.intp)(*plain)

    def remembered(function: Any, arguments: Any, named: Any) -> Any:
        if named or not all(isinstance(argument, types.Type) for argument in arguments):
            return resolve(function, arguments, named)
        return signature(function, tuple(arguments))

    return remembered


def _without_lifetimes(run: Any) -> Any:
    """After each pass numba finds where every variable dies, which a kernel has no use for."""

    def tidy(self: Any, *arguments: Any, **named: Any) -> None:
        if self.func_ir.func_id.modname.startswith("numba."):
            run(self, *arguments, **named)
        else:
            self.func_ir.blocks = transforms.canonicalize_cfg(self.func_ir.blocks)
            self.func_ir.variable_lifetime = postproc.VariableLifetime(self.func_ir.blocks)

    return tidy
