"""Eight floats at a time.

LLVM does not vectorise loops as short as ours (ten series), so `linalg` spells the vectors out.
Loads and stores are masked at the end of a row, and LLVM lowers them to what the processor has.
A matrix may be a slice, but its rows must be contiguous. Float32 is widened on loading.
`+`, `-`, `*`, `/` and `abs` work lane by lane, and a plain number stands for itself in every lane.
"""

import contextlib
import operator
from collections.abc import Callable
from typing import Any, TypeAlias, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .arrays import address, length

WIDTH = 8
Lanes: TypeAlias = Any  # WIDTH floats, which exist only in compiled code

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDICES = ir.VectorType(ir.IntType(64), WIDTH)
_ALIGNMENT = ir.Constant(ir.IntType(32), 4)


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


register_model(_Lanes)(_LanesModel)
_LANES = _Lanes()


def _operation(define: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], intrinsic(define))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), None)
    first = builder.insert_element(empty, scalar, ir.Constant(ir.IntType(32), 0))
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
    )


def _locate(context: Any, builder: Any, signature: Any, arguments: Any) -> tuple[Any, Any, Any]:
    """The address of matrix[row, column], the lanes from there inside the row, and their type."""
    kind, (matrix, row, column) = signature.args[0], arguments[:3]
    first = address(builder, kind, matrix, [row])
    remaining = builder.sub(length(builder, matrix, 1), column)
    lanes = ir.Constant(_INDICES, list(range(WIDTH)))
    mask = builder.icmp_signed("<", lanes, _splat(builder, remaining))
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return (
        builder.bitcast(builder.gep(first, [column], inbounds=True), vector.as_pointer()),
        mask,
        vector,
    )


def _remaining(builder: Any, arguments: Any) -> Any:
    return builder.sub(length(builder, arguments[0], 1), arguments[2])


def _is_whole(builder: Any, arguments: Any) -> Any:
    return builder.icmp_signed(">=", _remaining(builder, arguments), ir.IntType(64)(WIDTH))


@_operation
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + 8], with zeros past the end of the row."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, mask, vector = _locate(context, builder, signature, arguments)
        name = f"llvm.masked.load.v{WIDTH}f{matrix.dtype.bitwidth}.p0"
        masked = vector, place, _ALIGNMENT, mask, ir.Constant(vector, None)
        # The first Zen is slow at masked loads. Elsewhere a branch isn't worth its compile time.
        if context.codegen().magic_tuple()[1] != "znver1":
            return builder.fpext(_call(builder, name, *masked), _VECTOR)
        with builder.if_else(_is_whole(builder, arguments), likely=True) as (whole, part):
            with whole:
                plain = builder.load(place, align=4), builder.block
            with part:
                padded = _call(builder, name, *masked), builder.block
        lanes = builder.phi(vector)
        lanes.add_incoming(*plain)
        lanes.add_incoming(*padded)
        return builder.fpext(lanes, _VECTOR)

    return _LANES(matrix, types.intp, types.intp), build


def _store_singly(builder: Any, lanes: Any, place: Any, count: Any) -> None:
    """Before AVX-512, a masked store is far slower than this on AMD's processors."""
    first = builder.bitcast(place, lanes.type.element.as_pointer())
    with contextlib.ExitStack() as nested:
        for lane in map(count.type, range(WIDTH - 1)):
            nested.enter_context(builder.if_then(builder.icmp_signed(">", count, lane)))
            builder.store(builder.extract_element(lanes, lane), builder.gep(first, [lane]))


@_operation
def store(_: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    """matrix[row, column : column + 8] = lanes, up to the end of the row."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, mask, vector = _locate(context, builder, signature, arguments)
        name = f"llvm.masked.store.v{WIDTH}f{matrix.dtype.bitwidth}.p0"
        lanes = builder.fptrunc(arguments[3], vector)
        if "+avx512f" in context.codegen().magic_tuple()[2]:
            _call(builder, name, ir.VoidType(), lanes, place, _ALIGNMENT, mask)
            return context.get_dummy_value()
        with builder.if_else(_is_whole(builder, arguments)) as (whole, part):
            with whole:
                builder.store(lanes, place, align=4)
            with part:
                _store_singly(builder, lanes, place, _remaining(builder, arguments))
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, _LANES), build


@_operation
def splat(_: Any, value: Any) -> Any:
    """One value in every lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _splat(builder, arguments[0])

    return _LANES(types.float64), build


@_operation
def pick(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column] in every lane, without the cost of allowing negative indices."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        item = address(builder, signature.args[0], arguments[0], arguments[1:])
        return _splat(builder, builder.fpext(builder.load(item), ir.DoubleType()))

    return _LANES(matrix, types.intp, types.intp), build


@_operation
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, lane by lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.fmuladd.v{WIDTH}f64", _VECTOR, *arguments)

    return _LANES(_LANES, _LANES, _LANES), build


def _widened(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        argument
        if kind == _LANES
        else _splat(builder, context.cast(builder, argument, kind, types.float64))
        for kind, argument in zip(signature.args, arguments, strict=True)
    ]


def _arithmetic(function: Callable[..., Any], instruction: str) -> None:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*_widened(context, builder, signature, arguments))

    type_callable(function)(lambda _: lambda a, b: _LANES if _LANES in (a, b) else None)
    for kinds in (_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES):
        lower_builtin(function, *kinds)(build)


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)
type_callable(abs)(lambda _: lambda lanes: _LANES if lanes == _LANES else None)


@lower_builtin(abs, _LANES)  # type: ignore[untyped-decorator]
def _absolute(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _call(builder, f"llvm.fabs.v{WIDTH}f64", _VECTOR, *arguments)


@_operation
def root(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _call(builder, f"llvm.sqrt.v{WIDTH}f64", _VECTOR, *arguments)

    return _LANES(_LANES), build


@_operation
def if_less(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then if left < right else otherwise`, lane by lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = _widened(context, builder, signature, arguments)
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return _LANES(left, right, then, otherwise), build


@_operation
def add_up(_: Any, lanes: Any) -> Any:
    """The sum of the lanes, taken in pairs."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, half = arguments[0], WIDTH // 2
        while half:
            turned = [(lane + half) % WIDTH for lane in range(WIDTH)]
            order = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), turned)
            total, half = (
                builder.fadd(total, builder.shuffle_vector(total, total, order)),
                half // 2,
            )
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(_LANES), build
