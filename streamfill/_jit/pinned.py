"""Passing a named tuple of arrays to kernels as one pointer.

numba passes a tuple by value, seven words for each array at every call. With a model's fifty
arrays that multiplies both the compile time and the cost of a tick. `Pinned` instead writes the
arrays' addresses and shapes into a table once, and a kernel reads just the fields that it uses.
"""

import ctypes
import functools
from collections.abc import Sequence
from typing import Any, Protocol, Self, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

from .arrays import WORD, new_array
from .common import Contents, Many
from .patterns import Pattern, views


class Pinned(int):
    """A named tuple of C-contiguous arrays, numbers and such tuples, with the same attributes.

    As an integer it is the address of its table. It keeps the table and the arrays alive.
    """

    contents: Any
    tables: list[Any]  # its own is the last

    def __new__(cls, contents: Any) -> Self:
        tables: list[Any] = []
        self = super().__new__(cls, _new_table(_words(contents, tables), tables))
        vars(self).update(contents._asdict(), contents=contents, tables=tables)
        return self


class Packed(Pinned):
    """It keeps one buffer, and makes the arrays' objects when Python asks for them.

    Each takes about 200 bytes, which is more than many hold. Kernels need only their addresses.
    """

    _source: tuple[Any, Any, Any]  # what `views` needs

    def __new__(cls, pattern: Pattern[Any]) -> Self:
        parts = pattern.new_buffer(), pattern.layout, pattern.other
        tables: list[Any] = []
        self = int.__new__(cls, _new_table(_words(views(*parts), tables), tables))
        self._source, self.tables = parts, tables
        return self

    def __getattr__(self, name: str) -> Any:
        return _unpacked(self) if name == "contents" else getattr(_unpacked(self), name)


@functools.lru_cache(maxsize=4)
def _unpacked(packed: Packed) -> Any:
    return views(*packed._source)


def pack(pattern: Pattern[Contents]) -> Contents:
    return cast(Contents, Packed(pattern))


def pin(contents: Contents) -> Contents:
    """`Pinned`, under the type that a kernel's annotation gives it."""
    return cast(Contents, Pinned(contents))


def with_fields(pinned: Contents, **fields: object) -> Contents:
    """The same arrays, but for these fields."""
    return cast(Contents, Pinned(cast(Pinned, pinned).contents._replace(**fields)))


def _new_table(words: Any, tables: list[Any]) -> int:
    tables.append(np.array(words, np.int64))
    return _address(tables[-1])


def _words(fields: tuple[Any, ...], tables: list[Any]) -> list[int]:
    words: list[int] = []
    for value in fields:
        if isinstance(value, np.ndarray):
            words += _address(value), *value.shape
        elif isinstance(value, Many) and isinstance(value[0], Pinned):
            joined = np.concatenate([each.tables[-1] for each in value]) if value[1:] else None
            words.append(value[0] if joined is None else _new_table(joined, tables))
        elif isinstance(value, Many):
            words.append(_new_table(_words(value, tables), tables))
        elif isinstance(value, tuple):
            words += _words(value, tables)
        else:  # a number, or the address that a `Pinned` is
            words.append(
                int(np.float64(value).view(np.int64) if isinstance(value, float) else value)
            )
    return words


def _address(array: Any) -> int:
    """As NumPy's `PyArray_DATA` reads it, from behind the object's header.

    `array.ctypes.data` is slow, and an array that has once lent its buffer keeps a note of it.
    """
    if not (array.flags.c_contiguous and array.flags.writeable):
        raise ValueError("kernels need writable, C-contiguous arrays")
    return ctypes.c_ssize_t.from_address(id(array) + object.__basicsize__).value


@functools.cache
def _length(kind: Any) -> int:
    """How many words `_words` gives for a value of this numba type."""
    if isinstance(kind, types.BaseTuple):
        return sum(map(_length, kind))
    return int(1 + kind.ndim) if isinstance(kind, types.Array) else 1


class _Table(types.Type):  # type: ignore[misc]
    def __init__(self, contents: Any) -> None:
        self.contents = contents
        super().__init__(name=f"Pinned{contents.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.contents

    def __hash__(self) -> int:
        return hash(self.name)  # that of the key would visit every field


class _TableModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Table) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Table

    def generic_resolve(self, kind: _Table, name: str) -> Any:
        field = kind.contents[kind.contents.fields.index(name)]
        return _Table(field) if isinstance(field, types.BaseTuple) else field


def _unbox(kind: _Table, value: Any, context: Any) -> Any:
    address = context.pyapi.long_as_voidptr(value)
    return NativeValue(context.builder.bitcast(address, WORD.as_pointer()))


def _read_field(context: Any, builder: Any, kind: _Table, table: Any, name: str) -> Any:
    position = kind.contents.fields.index(name)
    field, first = kind.contents[position], sum(map(_length, kind.contents.types[:position]))
    if isinstance(field, types.BaseTuple):
        return builder.gep(table, [WORD(first)])
    words = [builder.load(builder.gep(table, [WORD(first + i)])) for i in range(_length(field))]
    for word in words:  # the table never changes, so its loads can be lifted out of loops
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    if isinstance(field, _Table):
        return builder.inttoptr(words[0], WORD.as_pointer())
    if isinstance(field, types.Float):
        return builder.bitcast(words[0], ir.DoubleType())
    if not isinstance(field, types.Array):
        return context.cast(builder, words[0], types.int64, field)
    data = builder.inttoptr(words[0], context.get_data_type(field.dtype).as_pointer())
    return new_array(context, builder, field, data, words[1:])


def _nth(_: Any, many: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [builder.mul(arguments[1], WORD(_length(many.contents)))])

    return many(many, types.intp), build


class _Nth(Protocol):
    def __call__(self, many: Sequence[Contents], index: int) -> Contents: ...


nth: _Nth = intrinsic(_nth)

typeof_impl.register(Many)(
    lambda value, _: _Table(numba.typeof(getattr(value[0], "contents", value[0])))
)
register_model(_Table)(_TableModel)
infer_getattr(_Fields)
unbox(_Table)(_unbox)
lower_getattr_generic(_Table)(_read_field)
typeof_impl.register(Pinned)(lambda value, _: _Table(numba.typeof(value.contents)))
