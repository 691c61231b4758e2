"""A small entry that uses each short cut and each of numba's internals, and has known answers.

It is cached like any other, so it costs a second when the kernels are compiled, and else nothing.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._types import Array, Floats, Ints, Records
from . import objects
from .common import Many
from .pinned import nth, pin
from .simd import WIDTH, add_up, if_less, load, multiply_add, pick, root, splat, store
from .tuned import entry, kernel


class _Part(NamedTuple):
    weight: float
    rows: Floats


class _Fields(NamedTuple):
    on: bool
    size: int
    nan: float
    whole: Ints
    narrow: Array
    cube: Floats
    records: Records


class _Whole(NamedTuple):
    parts: Sequence[_Part]
    fields: _Fields


def _scalars(fields: _Fields) -> tuple[Any, ...]:
    """Python itself gives the answers to these."""
    cube, n, nan, x = fields.cube, fields.size, fields.nan, fields.cube[0, 0, 2] + 0.5
    cube[1, 2, 3], fields.narrow[0, 1], fields.whole[1], fields.records[1].second = x, x, n, x
    block, column, count = cube[1, 1 : n + 9, :-1], cube[n - 2, :, 1], 0
    for i in range(n):
        for j in range(i, 9, n):
            count = 2 * count + j
    for i in range(n, -1, -1):
        count = 3 * count + i
    return (
        (min(x, nan), min(nan, x), max(x, nan), max(nan, x), min(x, 9, 1), max(x, 9, 1)),
        (min(n, -1), max(n, -1), int(-x), x**2, x**3, x**6),
        (
            cube[1][2][3],
            fields.narrow[0, 1],
            fields.whole[1],
            fields.records[1].second,
            count,
            fields.on,
        ),
        (block[1, 2], block.size, column[2], cube[n:1].size, cube[0, -2:][0, 1], cube[:n].size),
    )


_compiled_scalars = kernel(_scalars)


@kernel
def _vectors(rows: Floats, narrow: Array, weight: float) -> float:
    """narrow[1] = rows[1] = rows[0, 1] * rows[0] + weight * narrow[0]. Gives the sum of that."""
    total = 0.0
    for column in range(0, rows.shape[1], WIDTH):
        term = splat(weight) * load(narrow, 0, column)
        term = multiply_add(pick(rows, 0, 1), load(rows, 0, column), term)
        store(rows, 1, column, term)
        store(narrow, 1, column, term)
        total += add_up(pick(narrow, 0, 2) * term)
    return total


@kernel
def _lanewise(rows: Floats, weight: float) -> float:
    """The sum of the roots of |x - 3 weight| / 4, over the items of the first row near 3."""
    total = splat(0.0)
    for column in range(0, rows.shape[1], WIDTH):
        item = load(rows, 0, column)
        total += if_less(abs(item - 3.0), 2.0, root(abs(item - 3 * weight) / 4.0), 0.0)
    return float(add_up(total))


@kernel
def _dicts(given: int) -> int:
    """From (a dict, its key, a new key): the new one gets a dict with twice the old one's value."""
    target, key = objects.tuple_item(given, 0), objects.tuple_item(given, 1)
    value = 2.0 * objects.as_float(objects.dict_item(target, key))
    if objects.as_float(key) != -1.0 or not objects.has_failed():
        return 0
    objects.forget_failure()
    inner, number = objects.new_dict(), objects.new_float(value)
    objects.set_item(inner, key, number)
    objects.set_item(target, objects.tuple_item(given, 2), inner)
    objects.retain(inner)
    for new in number, inner, inner:
        objects.release(new)
    return int(objects.dict_size(target))


@kernel
def _refuse(wanted: bool) -> None:
    if wanted:
        raise LookupError


@entry
def _use_all(whole: _Whole, given: int, failing: bool) -> tuple[Any, ...]:
    _refuse(failing)
    part, scalars = nth(whole.parts, 1), _compiled_scalars(whole.fields)
    total = _vectors(part.rows[:, :-1], whole.fields.narrow[:, :-1], part.weight)
    return scalars, total, _lanewise(part.rows[:, :], part.weight), _dicts(given)


def _new_fields() -> _Fields:
    narrow, records = (
        np.full((2, 12), 3, np.float32),
        np.zeros(2, [("first", "f4"), ("second", "f8")]),
    )
    cube = np.arange(24, dtype=np.float64).reshape(2, 3, 4)
    return _Fields(True, 3, math.nan, np.zeros(2, np.int64), narrow, cube, records)


def _passes_on_errors(whole: _Whole, given: int) -> bool:
    try:
        _use_all(whole, given, True)
    except LookupError:
        return True
    return False


def check() -> None:
    fields, python, rows = _new_fields(), _new_fields(), np.arange(24.0).reshape(2, 12) + 2
    whole = pin(_Whole(Many([_Part(0.5, rows.copy()), _Part(7.0, rows)]), fields))
    given: tuple[Any, ...] = {"a": 1.5}, "a", "b"
    expected = _scalars(python._replace(records=python.records.view(np.recarray)))
    wide = rows.copy()
    wide[1, :-1] = python.narrow[1, :-1] = wide[0, 1] * wide[0, :-1] + 7.0 * python.narrow[0, :-1]
    scalars, total, roots, size = _use_all(whole, id(given), False)
    results = {
        "scalars": np.array_equal(scalars, expected, equal_nan=True),
        "arrays": all(map(np.array_equal, (rows, *fields[3:]), (wide, *python[3:]))),
        "sums": total == 3.0 * wide[1, :-1].sum(),
        "lanes": math.isclose(roots, np.sqrt((21 - wide[0, :3]) / 4).sum()),
        "dicts": size == 2 and given[0] == {"a": 1.5, "b": {"a": 3.0}},
        "references": sys.getrefcount(given[0].get("b")) == 2,
        "errors": _passes_on_errors(whole, id(given)),
    }
    if wrong := [name for name, right in results.items() if not right]:
        raise ArithmeticError(f"its self-check got these wrong: {', '.join(wrong)}")
