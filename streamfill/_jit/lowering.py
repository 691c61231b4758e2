"""Turning a kernel into LLVM code, with short cuts for what kernels do all the time.

numba lets any index be negative, and copies an array's seven words to the stack to read one item.
That makes most of the code, and so most of the wait on first use. No kernel has a negative index.
"""

import operator
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import lowering, typed_passes
from numba.core.compiler_machinery import register_pass

_WORD = ir.IntType(64)
_DATA, _SHAPE, _STRIDES = 4, 5, 6  # fields of an array, after its owners and sizes
EXTREMES = {min: "<", max: ">"}


def new_array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """A C-contiguous array that owns nothing."""
    sizes = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    count = shape[0]
    for size in reversed(shape[1:]):
        sizes.insert(0, builder.mul(sizes[0], size))
        count = builder.mul(count, size)
    array = ir.Constant(context.get_value_type(kind), None)
    for place, value in (2, count), (3, sizes[-1]), (_DATA, data):
        array = builder.insert_value(array, value, place)
    for axis, (size, stride) in enumerate(zip(shape, sizes, strict=True)):
        array = builder.insert_value(array, size, [_SHAPE, axis])
        array = builder.insert_value(array, stride, [_STRIDES, axis])
    return array


def length(builder: Any, array: Any, axis: int) -> Any:
    return builder.extract_value(array, [_SHAPE, axis])


def address(builder: Any, kind: Any, array: Any, indices: list[Any]) -> Any:
    """Of an item; or of the first of a block, where the last indices are left out."""
    data = builder.extract_value(array, _DATA)
    pointer = builder.bitcast(data, ir.IntType(8).as_pointer())
    for axis, index in enumerate(indices):
        stride = builder.extract_value(array, [_STRIDES, axis])
        if kind.layout == "C" and axis == kind.ndim - 1:
            return builder.gep(builder.bitcast(pointer, data.type), [index], inbounds=True)
        pointer = builder.gep(pointer, [builder.mul(index, stride, flags=["nsw"])], inbounds=True)
    return builder.bitcast(pointer, data.type)


class _Lower(lowering.Lower):  # type: ignore[misc]
    def lower_getitem(self, wanted: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        kind, found = signature.args[0], signature.return_type
        indices, builder = self._indices(kind, index), self.builder
        if indices is None or (len(indices) < kind.ndim and kind.layout != "C"):
            return super().lower_getitem(wanted, expr, array, index, signature)
        value = self.loadvar(array.name)
        item = self._address(kind, value, indices)
        if len(indices) < kind.ndim:
            shape = [length(builder, value, axis) for axis in range(len(indices), kind.ndim)]
            item = new_array(self.context, builder, found, item, shape)
        else:
            item = self.context.unpack_value(builder, found, item)
        return self.context.cast(builder, item, found, wanted)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind = signature.args[0]
        indices = self._indices(kind, index)
        if indices is None or len(indices) < kind.ndim:
            return super().lower_setitem(array, index, value, signature)
        place = self._address(kind, self.loadvar(array.name), indices)
        self.context.pack_value(self.builder, kind.dtype, self._cast_var(value, kind.dtype), place)
        return None

    def lower_binop(self, wanted: Any, expr: Any, operation: Any) -> Any:
        signature, typer = self.fndesc.calltypes[expr], self.context.typing_context
        exponent = (
            getattr(self.typeof(expr.rhs.name), "literal_value", 0)
            if operation is operator.pow
            else 0
        )
        if exponent > 0 and isinstance(signature.return_type, types.Float):
            power = _power(self.builder, self._cast_var(expr.lhs, signature.return_type), exponent)
            return self.context.cast(self.builder, power, signature.return_type, wanted)
        function = typer.resolve_value_type(operation)
        code = self.context.get_function(
            function, typer.resolve_function_type(function, signature.args, {})
        )
        result = code(self.builder, list(map(self._cast_var, (expr.lhs, expr.rhs), signature.args)))
        return self.context.cast(self.builder, result, signature.return_type, wanted)

    def _lower_call_normal(self, function: Any, expr: Any, signature: Any) -> Any:
        """As in Python, `min` and `max` keep their first argument unless another beats it."""
        kind = signature.return_type
        if not is_extreme(function, signature.args):
            return super()._lower_call_normal(function, expr, signature)
        builder, sign = self.builder, EXTREMES[function.typing_key]
        compare = builder.fcmp_ordered if isinstance(kind, types.Float) else builder.icmp_signed
        best, *others = (self._cast_var(own, kind) for own in expr.args)
        for other in others:
            best = builder.select(compare(sign, other, best), other, best)
        return best

    def incref(self, kind: Any, value: Any) -> None:
        pass

    decref = incref

    def _address(self, kind: Any, array: Any, indices: list[Any]) -> Any:
        builder = self.builder
        for axis, index in enumerate(indices if numba.config.BOUNDSCHECK else ()):
            with builder.if_then(builder.icmp_unsigned(">=", index, length(builder, array, axis))):
                where = f"axis {axis} at {self.loc.filename}:{self.loc.line}"
                self.call_conv.return_user_exc(builder, IndexError, (where,))
        return address(builder, kind, array, indices)

    def _indices(self, kind: Any, index: Any) -> list[Any] | None:
        """None unless they are whole numbers into an array."""
        if not isinstance(kind, types.Array):
            return None
        own, value = self.typeof(index.name), self.loadvar(index.name)
        several = isinstance(own, types.BaseTuple)
        kinds = list(own) if several else [own]
        if not all(isinstance(part, types.Integer) for part in kinds):
            return None
        if any(getattr(part, "literal_value", 0) < 0 for part in kinds):
            return None
        parts = (
            [self.builder.extract_value(value, k) for k in range(len(kinds))]
            if several
            else [value]
        )
        return [
            self.context.cast(self.builder, *pair, types.intp)
            for pair in zip(parts, kinds, strict=True)
        ]


def _power(builder: Any, base: Any, exponent: int) -> Any:
    """numba would run a loop, even for a square."""
    if exponent == 1:
        return base
    even = _power(builder, builder.fmul(base, base), exponent // 2)
    return builder.fmul(base, even) if exponent % 2 else even


def is_extreme(function: Any, arguments: Any) -> bool:
    """Whether this is `min` or `max` of floats and signed integers."""
    numbers = (isinstance(own, types.Float) or getattr(own, "signed", False) for own in arguments)
    return getattr(function, "typing_key", None) in EXTREMES and len(arguments) > 1 and all(numbers)


@register_pass(mutates_CFG=True, analysis_only=False)
class Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
    _name = "streamfill_lowering"
    lowering_class = _Lower
