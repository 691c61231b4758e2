"""LLVM code for the items, rows and slices of an array.

numba lets any index be negative, and copies an array's seven words to the stack to read one item.
No kernel has a negative index, and here the words stay in registers.
"""

import functools
from typing import Any

from llvmlite import ir

WORD = ir.IntType(64)
NO_END = 2**63 - 1  # the stop of a slice that has none
_COUNT, _ITEM_SIZE, _DATA, _SHAPE, _STRIDES = range(2, 7)  # fields of an array, after its owners


class Builder(ir.IRBuilder):  # type: ignore[misc]
    """Takes a field from where it was put into its struct, if that is in sight."""

    def extract_value(self, agg: Any, idx: Any, name: str = "") -> Any:
        place, source = list(idx) if isinstance(idx, list | tuple) else [idx], agg
        while isinstance(source, ir.InsertValue):
            if list(source.indices) == place:
                return source.value
            if source.indices[0] == place[0] and len(source.indices) != len(place):
                break
            source = source.aggregate
        return super().extract_value(agg, idx, name)


def struct(builder: Any, kind: Any, fields: Any) -> Any:
    """From pairs of a place and a value. The other fields are 0."""
    whole = ir.Constant(kind, None)
    for place, value in fields:
        whole = builder.insert_value(whole, value, place)
    return whole


def new_array(
    context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], strides: Any = None
) -> Any:
    """An array that owns nothing. Without strides it is C-contiguous."""
    item = WORD(_item_size(kind.dtype))
    if strides is None:
        strides = [item]
        for size in reversed(shape[1:]):
            strides.insert(0, builder.mul(strides[0], size))
    fields: list[Any] = [(_COUNT, functools.reduce(builder.mul, shape)), (_ITEM_SIZE, item)]
    for axis, (size, stride) in enumerate(zip(shape, strides, strict=True)):
        fields += ([_SHAPE, axis], size), ([_STRIDES, axis], stride)
    return struct(builder, context.get_value_type(kind), [*fields, (_DATA, data)])


def _item_size(kind: Any) -> int:
    return int(getattr(kind, "size", 0) or getattr(kind, "bitwidth", 8) // 8)


def length(builder: Any, array: Any, axis: int) -> Any:
    return builder.extract_value(array, [_SHAPE, axis])


def address(builder: Any, kind: Any, array: Any, indices: list[Any]) -> Any:
    """Of an item; or of the first of a block, where the last indices are left out."""
    data = builder.extract_value(array, _DATA)
    pointer = builder.bitcast(data, ir.IntType(8).as_pointer())
    for axis, index in enumerate(indices):
        if kind.layout == "C" and axis == kind.ndim - 1:
            return builder.gep(builder.bitcast(pointer, data.type), [index], inbounds=True)
        stride = builder.extract_value(array, [_STRIDES, axis])
        pointer = builder.gep(pointer, [builder.mul(index, stride, flags=["nsw"])], inbounds=True)
    return builder.bitcast(pointer, data.type)


def view(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any], found: Any) -> Any:
    """Of the type `found`. An index is a whole number, or a slice with a step of 1."""
    starts, shape, strides = [], [], []
    for axis in range(kind.ndim):
        index = indices[axis] if axis < len(indices) else None
        if index is not None and index.type == WORD:
            starts.append(index)
            continue
        size = length(builder, array, axis)
        if index is not None:
            start, stop = (_bound(builder, builder.extract_value(index, k), size) for k in (0, 1))
            size = extreme(builder, ">", builder.sub(stop, start), WORD(0))
            starts.append(start)
        shape.append(size)
        strides.append(builder.extract_value(array, [_STRIDES, axis]))
    return new_array(context, builder, found, address(builder, kind, array, starts), shape, strides)


def _bound(builder: Any, bound: Any, size: Any) -> Any:
    """As in Python, that of a slice may count from the end, or lie beyond it."""
    if isinstance(bound, ir.Constant) and bound.constant in (0, NO_END):
        return size if bound.constant else bound
    from_end = extreme(builder, ">", builder.add(bound, size), WORD(0))
    negative = builder.icmp_signed("<", bound, WORD(0))
    return builder.select(negative, from_end, extreme(builder, "<", bound, size))


def extreme(builder: Any, sign: str, best: Any, other: Any) -> Any:
    """As in Python, `min` and `max` keep their first argument unless another beats it."""
    compare = builder.icmp_signed if isinstance(best.type, ir.IntType) else builder.fcmp_ordered
    return builder.select(compare(sign, other, best), other, best)
