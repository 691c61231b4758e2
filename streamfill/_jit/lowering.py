"""Turning a kernel into LLVM code, with short cuts for what kernels do all the time.

The wait on first use grows with the length of that code. numba's own is over twice as long for a
loop, a slice, a call or a variable. Whatever has no short cut here is left to it.
"""

import collections
import functools
import operator
from typing import Any

import numba
from numba import types
from numba.core import analysis, cgutils, lowering, typed_passes
from numba.core import ir as numba_ir
from numba.core.compiler_machinery import register_pass

from .arrays import NO_END, WORD, Builder, address, extreme, length, struct, view

_EXTREMES: dict[object, str] = {min: "<", max: ">"}


class _Lower(lowering.Lower):  # type: ignore[misc]
    def setup_function(self, description: Any) -> None:
        super().setup_function(description)
        self.builder: Any = Builder(self.entry_block)

    def _find_singly_assigned_variable(self) -> None:
        """These need no place on the stack. numba finds only those that stay in one block."""
        counts: collections.Counter[str] = collections.Counter()
        used, uses = set(), analysis.compute_use_defs(self.func_ir.blocks).usemap
        for label, block in self.blocks.items():
            used |= uses[label]
            for assignment in block.find_insts(numba_ir.Assign):
                counts[assignment.target.name] += 1 + (assignment.target.name in used)
        self._singly_assigned_vars = {name for name, count in counts.items() if count == 1}
        self._blk_local_varmap: dict[str, Any] = {}

    def lower_expr(self, wanted: Any, expr: Any) -> Any:
        if expr.op in ("pair_first", "pair_second"):
            return self.builder.extract_value(
                self.loadvar(expr.value.name), int(expr.op == "pair_second")
            )
        if expr.op == "getiter" and self.typeof(expr.value.name) == types.range_state64_type:
            return self._start_loop(wanted, self.loadvar(expr.value.name))
        if expr.op == "iternext" and self.typeof(expr.value.name) == types.range_iter64_type:
            return self._advance_loop(wanted, self.loadvar(expr.value.name))
        return super().lower_expr(wanted, expr)

    def _start_loop(self, kind: Any, limits: Any) -> Any:
        start, stop, step = (self.builder.extract_value(limits, k) for k in range(3))
        counter = cgutils.alloca_once_value(self.builder, start)
        fields = counter, stop, step
        return struct(self.builder, self.context.get_value_type(kind), enumerate(fields))

    def _advance_loop(self, kind: Any, loop: Any) -> Any:
        builder = self.builder
        counter, stop, step = (builder.extract_value(loop, k) for k in range(3))
        index = builder.load(counter)
        builder.store(builder.add(index, step, flags=["nsw"]), counter)
        ahead = builder.mul(builder.sub(stop, index, flags=["nsw"]), step, flags=["nsw"])
        fields = index, builder.icmp_signed(">", ahead, WORD(0))
        return struct(builder, self.context.get_value_type(kind), enumerate(fields))

    def lower_getitem(self, wanted: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        kind, found = signature.args[0], signature.return_type
        if (indices := self._indices(array, index)) is None:
            return super().lower_getitem(wanted, expr, array, index, signature)
        builder, value = self.builder, self.loadvar(array.name)
        if isinstance(found, types.Array):
            item = view(self.context, builder, kind, value, indices, found)
        else:
            item = self.context.unpack_value(builder, found, address(builder, kind, value, indices))
        return self.context.cast(builder, item, found, wanted)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind, indices = signature.args[0], self._indices(array, index)
        if indices is None or [index.type for index in indices] != [WORD] * kind.ndim:
            return super().lower_setitem(array, index, value, signature)
        place = address(self.builder, kind, self.loadvar(array.name), indices)
        self.context.pack_value(self.builder, kind.dtype, self._cast_var(value, kind.dtype), place)
        return None

    def lower_binop(self, wanted: Any, expr: Any, operation: Any) -> Any:
        signature, typer = self.fndesc.calltypes[expr], self.context.typing_context
        kind, exponent = signature.return_type, _literal(self.typeof(expr.rhs.name))
        if operation is operator.pow and exponent > 0 and isinstance(kind, types.Float):
            result = _power(self.builder, self._cast_var(expr.lhs, kind), exponent)
        else:
            function = typer.resolve_value_type(operation)
            exact = typer.resolve_function_type(function, signature.args, {})
            operands = list(map(self._cast_var, (expr.lhs, expr.rhs), signature.args))
            result = self.context.get_function(function, exact)(self.builder, operands)
        return self.context.cast(self.builder, result, kind, wanted)

    def _lower_call_normal(self, function: Any, expr: Any, signature: Any) -> Any:
        kind, key = signature.return_type, getattr(function, "typing_key", None)
        if not (expr.vararg or expr.kws):
            if is_arithmetic(function, signature.args):
                pick = functools.partial(extreme, self.builder, _EXTREMES.get(key, ""))
                return functools.reduce(
                    pick, (self._cast_var(argument, kind) for argument in expr.args)
                )
            if (key, kind) in ((range, types.range_state64_type), (slice, types.slice2_type)):
                return self._limits(kind, expr.args)
            if isinstance(function, types.Dispatcher) and not isinstance(kind, types.Optional):
                return self._call_kernel(function, expr, signature)
        return super()._lower_call_normal(function, expr, signature)

    def _limits(self, kind: Any, given: list[Any]) -> Any:
        """The start, stop and step of a range or a slice."""
        limits = [WORD(0), WORD(NO_END), WORD(1)]
        for place, bound in enumerate(given, start=len(given) == 1):
            if self.typeof(bound.name) != types.none:
                limits[place] = self._cast_var(bound, types.intp)
        return struct(self.builder, self.context.get_value_type(kind), enumerate(limits))

    def _call_kernel(self, function: Any, expr: Any, signature: Any) -> Any:
        """The callee describes an error straight to this kernel's own caller."""
        context, builder = self.context, self.builder
        callee = function.dispatcher.overloads[signature.args]
        context.add_linking_libs([callee.library])
        code = context.declare_function(builder.module, callee.fndesc)
        values = self.fold_call_args(function, signature, expr.args, None, ())
        words = context.get_arg_packer(signature.args).as_arguments(builder, values)
        result = cgutils.alloca_once(builder, code.args[0].type.pointee)
        status = builder.call(code, [result, builder.function.args[1], *words])
        with builder.if_then(builder.icmp_signed("!=", status, status.type(0)), likely=False):
            builder.ret(status)
        return context.get_returned_value(builder, signature.return_type, builder.load(result))

    def _indices(self, array: Any, index: Any) -> list[Any] | None:
        """None unless they are whole numbers, or slices with no step, into an array."""
        index_type, builder = self.typeof(index.name), self.builder
        kinds = (
            list(index_type)
            if (several := isinstance(index_type, types.BaseTuple))
            else [index_type]
        )
        if not isinstance(self.typeof(array.name), types.Array) or not all(map(_is_plain, kinds)):
            return None
        value, indices = self.loadvar(index.name), []
        for axis, kind in enumerate(kinds):
            part = builder.extract_value(value, axis) if several else value
            if isinstance(kind, types.Integer):
                part = self.context.cast(builder, part, kind, types.intp)
                if numba.config.BOUNDSCHECK:
                    self._check_bounds(array, axis, part)
            indices.append(part)
        return indices

    def _check_bounds(self, array: Any, axis: int, index: Any) -> None:
        size = length(self.builder, self.loadvar(array.name), axis)
        with self.builder.if_then(self.builder.icmp_unsigned(">=", index, size)):
            where = f"axis {axis} at {self.loc.filename}:{self.loc.line}"
            self.call_conv.return_user_exc(self.builder, IndexError, (where,))


def _is_plain(index: Any) -> bool:
    if isinstance(index, types.SliceType):
        return not index.has_step
    return isinstance(index, types.Integer) and _literal(index) >= 0


def _literal(kind: Any) -> int:
    return int(kind.literal_value) if isinstance(kind, types.IntegerLiteral) else 0


def _power(builder: Any, base: Any, exponent: int) -> Any:
    """numba would run a loop, even for a square."""
    if exponent == 1:
        return base
    even = _power(builder, builder.fmul(base, base), exponent // 2)
    return builder.fmul(base, even) if exponent % 2 else even


def is_arithmetic(function: Any, arguments: Any) -> bool:
    """Whether this is `int` of a float or a signed integer, or `min` or `max` of several."""
    numbers = (
        isinstance(argument, types.Float) or getattr(argument, "signed", False)
        for argument in arguments
    )
    known = _EXTREMES if len(arguments) > 1 else (int,) * len(arguments)
    return getattr(function, "typing_key", None) in known and all(numbers)


@register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "streamfill_lowering"
    lowering_class = _Lower
