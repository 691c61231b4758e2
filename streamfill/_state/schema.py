"""State that is declared once. Building, growing, forgetting, saving and checking follow from it.

A part's state is a named tuple, and the default of each field says what the field is:

    class Level(NamedTuple):
        value: Floats = learned("series", start=math.nan)
        error: Floats = scratch(2, "series")

An axis is a length, or the name of a list of keys. Entries follow their keys as those come, go and
change places. On the axis "series" a key is a series' name, and on others it may be `Of` one.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np

from .._jit import Many
from .._parts import Switch
from .._types import Array, Mask, Name
from .carrying import carry_array
from .records import as_numbers, new_records

Axes: TypeAlias = Mapping[str, Sequence[Any]]
Axis: TypeAlias = str | int
Start: TypeAlias = float | Callable[[tuple[int, ...]], Array]  # a number, or an array by its shape
State = TypeVar("State")


class Of(NamedTuple):
    """The key of something that belongs to a series."""

    role: Name
    series: Name


@dataclasses.dataclass(frozen=True)
class _Field:
    axes: tuple[Axis, ...]
    start: Start
    dtype: type
    saved: bool
    symmetric: bool = False
    rare: bool = False

    def new(self, shape: tuple[int, ...]) -> Array:
        if not issubclass(self.dtype, np.generic):
            return new_records(self.dtype, shape)  # type: ignore[no-any-return]
        if callable(self.start):
            return np.ascontiguousarray(self.start(shape), self.dtype)
        return np.full(shape, self.start, self.dtype) if self.start else np.zeros(shape, self.dtype)

    def reset(self, array: Array, index: Any = ...) -> None:
        plain = not (array.dtype.names or callable(self.start))
        array[index] = self.start if plain else self.new(array.shape)[index]


@dataclasses.dataclass(frozen=True)
class _Derived:
    make: Callable[[Axes], object]


@dataclasses.dataclass(frozen=True)
class _Part:
    kind: type
    axes: Callable[[Axes], Sequence[Axes]]
    several: bool
    lasting: bool


def learned(
    *axes: Axis,
    start: Start = 0.0,
    dtype: type = np.float64,
    symmetric: bool = False,
    rare: bool = False,
) -> Any:
    """An array that is saved. `dtype` may be a class of records.

    Of a `symmetric` one only the upper triangle of the last two axes is saved. A `rare` one, which
    few streams use, is saved only once it has changed.
    """
    return _Field(axes, start, dtype, True, symmetric, rare)


def scratch(*axes: Axis, start: Start = 0.0, dtype: type = np.float64) -> Any:
    """An array that a step writes before it reads it."""
    return _Field(axes, start, dtype, False)


def derived(make: Callable[[Axes], object]) -> Any:
    """A constant that follows from the axes."""
    return _Derived(make)


def switch(name: str) -> Any:
    """1, or 0 in a model that is built while `make ablation` mutes the mechanism of this name."""
    on = Switch(name)
    return derived(lambda _: int(bool(on)))


def part(kind: type, axes: Callable[[Axes], Axes] = lambda _: {}, *, lasting: bool = False) -> Any:
    """Another such tuple, with these axes besides. A `lasting` one does not `forget`."""
    return _Part(kind, lambda outer: [axes(outer)], False, lasting)


def parts(kind: type, axes: Callable[[Axes], Sequence[Axes]]) -> Any:
    """Several, each for some of the series."""
    return _Part(kind, axes, True, False)


def build(kind: type[State], axes: Axes, scratch_of: Any = None, **given: object) -> State:
    """A new state. It shares the scratch and the empty arrays of one of the same shapes."""
    values: dict[str, Any] = {}
    for name, declared in _declared(kind).items():
        theirs = getattr(scratch_of, name, None)
        if isinstance(declared, _Field):
            if theirs is None or (declared.saved and theirs.size):
                shape = [a if isinstance(a, int) else len(axes[a]) for a in declared.axes]
                theirs = declared.new(tuple(shape))
            values[name] = theirs
        elif isinstance(declared, _Derived):
            values[name] = declared.make(axes)
        else:
            sharing = theirs if declared.several and theirs else itertools.repeat(theirs)
            each = zip(declared.axes(axes), sharing, strict=False)
            built: list[Any] = [build(declared.kind, {**axes, **more}, one) for more, one in each]
            values[name] = Many(built) if declared.several else built[0]
    return kind(**values | given)


def shareable(state: State) -> State:
    """What `build` would share of it, with None for the rest, which may then be freed."""
    values: dict[str, Any] = {}
    for name, declared in _declared(type(state)).items():
        own = getattr(state, name)
        if isinstance(declared, _Part):
            values[name] = Many(map(shareable, own)) if declared.several else shareable(own)
        elif not (isinstance(declared, _Field) and declared.saved and own.size):
            values[name] = own
    return type(state)(*map(values.get, cast(Any, state)._fields))


def carry(new: Any, axes: Axes, homes: Sequence[tuple[Any, Axes]]) -> None:
    """Copy what the old states know of the new one's keys, last from the one that shares most.

    A part that is made of several has its method `merged` called, if it has one.
    """
    earlier: dict[str, list[_Piece]] = {}
    for home in homes:
        for piece in _pieces(*home):
            earlier.setdefault(piece.role, []).append(piece)
    for piece in _pieces(new, axes) if homes else ():
        sources = earlier.get(piece.role, [])
        if len(sources) > 1:
            series = set(piece.axes["series"])
            shares = [len(series.intersection(source.axes["series"])) for source in sources]
            sources = [sources[i] for i in np.argsort(shares, kind="stable") if shares[i]]
        for source in sources:
            for name, field, array in _learned(piece.state):
                old = as_numbers(getattr(source.state, name))
                carry_array(as_numbers(array), old, _keys(field, piece.axes, source.axes))
        if len(sources) > 1 and hasattr(piece.state, "merged"):
            piece.state.merged()


def forget(state: Any, axes: Axes, series: Collection[Name]) -> None:
    """Put all that rests on these series back to its start."""
    for piece in _pieces(state, axes, lasting=False):
        places: dict[Axis, Any] = {}
        for _, field, array in _learned(piece.state):
            for position, axis in enumerate(field.axes):
                if axis not in places:
                    places[axis] = _places_of(piece.axes, series, axis)
                if len(places[axis]):
                    field.reset(array, (slice(None),) * position + (places[axis],))


def save(state: Any, prefix: str, fields: dict[str, Sequence[Name]]) -> dict[str, Array]:
    """The learned arrays by name. The fields of each class of records are added to `fields`."""
    arrays = {}
    for name, field, array in _learned(state):
        if field.rare and array.tobytes() == field.new(array.shape).tobytes():
            continue
        if array.dtype.names:
            fields[field.dtype.__name__] = array.dtype.names
        upper = (..., _upper(*array.shape[-2:])) if field.symmetric else ...
        arrays[prefix + name] = as_numbers(array)[upper]
    for path, _, inner in _inner(state):
        arrays |= save(inner, f"{prefix}{path}.", fields)
    return arrays


def restore(state: Any, axes: Axes, prefix: str, arrays: dict[str, Array], then: Axes) -> None:
    """Take this state's arrays out of `arrays`. One that is absent is at its start.

    `then` has the axes whose keys may have been others, and the fields of the records.
    Kernels check no bounds, so every shape is checked here.
    """
    for piece, old in zip(_pieces(state, axes), _pieces(state, {**axes, **then}), strict=True):
        for name, field, array in _learned(piece.state):
            path, target = prefix + piece.path + name, as_numbers(array)
            field.reset(array)
            if path not in arrays:
                continue
            keys = _keys(field, piece.axes, old.axes)
            if fields := array.dtype.names:
                keys[array.ndim] = fields, then[field.dtype.__name__]
            shape = [len(keys[i][1]) if i in keys else n for i, n in enumerate(target.shape)]
            saved = arrays.pop(path)
            expected = [*shape[:-2], _upper(*shape[-2:]).sum()] if field.symmetric else shape
            if list(saved.shape) != expected or saved.dtype.kind != target.dtype.kind:
                raise ValueError(f"array {path!r} does not fit the model")
            carry_array(target, mirrored(saved, shape) if field.symmetric else saved, keys)


def mirrored(triangle: Array, shape: Sequence[int]) -> Array:
    """The matrices that have this upper triangle. They may have more columns than rows."""
    whole, rows = np.zeros(shape, triangle.dtype), shape[-2]
    whole[..., _upper(*shape[-2:])] = triangle
    square = whole[..., :rows]
    np.copyto(square, square.swapaxes(-1, -2).copy(), where=~_upper(rows, rows))
    return whole


class _Piece(NamedTuple):
    path: str
    role: str  # the path, but for the places of several parts
    state: Any
    axes: Axes


def _pieces(
    state: Any, axes: Axes, path: str = "", role: str = "", *, lasting: bool = True
) -> Iterator[_Piece]:
    yield _Piece(path, role, state, axes)
    each: dict[str, Iterator[Axes]] = {}
    for inner_path, name, inner in _inner(state):
        declared = _declared(type(state))[name]
        if lasting or not declared.lasting:
            if name not in each:
                each[name] = iter(declared.axes(axes))
            more = {**axes, **next(each[name])}
            yield from _pieces(
                inner, more, f"{path}{inner_path}.", f"{role}{name}.", lasting=lasting
            )


def _inner(state: Any) -> Iterator[tuple[str, str, Any]]:
    """The path, the field's name and the state of each part."""
    for name, declared in _declared(type(state)).items():
        if isinstance(declared, _Part) and declared.several:
            yield from ((f"{name}.{i}", name, one) for i, one in enumerate(getattr(state, name)))
        elif isinstance(declared, _Part):
            yield name, name, getattr(state, name)


def _declared(kind: Any) -> dict[str, Any]:
    return kind._field_defaults  # type: ignore[no-any-return]


def _learned(state: Any) -> Iterator[tuple[str, _Field, Array]]:
    for name, declared in _declared(type(state)).items():
        if isinstance(declared, _Field) and declared.saved:
            yield name, declared, getattr(state, name)


def _keys(field: _Field, new: Axes, old: Axes) -> dict[int, tuple[Sequence[Name], Sequence[Name]]]:
    return {i: (new[axis], old[axis]) for i, axis in enumerate(field.axes) if isinstance(axis, str)}


def _places_of(axes: Axes, series: Collection[Name], axis: Axis) -> Array:
    keys = () if isinstance(axis, int) or isinstance(axes[axis], range) else axes[axis]
    if axis == "series":
        return np.array([place for place, name in enumerate(keys) if name in series])
    return np.array([i for i, key in enumerate(keys) if type(key) is Of and key.series in series])


@functools.lru_cache(maxsize=256)
def _upper(rows: int, columns: int) -> Mask:
    return ~np.tri(rows, columns, -1, dtype=bool)
