"""A small entry that uses each of numba's internals that the kernels do, and has a known answer.

It is cached like any other, so it costs a second when the kernels are compiled, and else nothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._types import Floats
from .common import Many
from .pinned import nth, pin
from .simd import WIDTH, load, multiply_add, pick, splat, store
from .tuned import entry, kernel


class _Part(NamedTuple):
    weight: float
    rows: Floats


class _Whole(NamedTuple):
    size: int
    parts: Sequence[_Part]


@kernel
def _add(rows: Floats, weight: float) -> None:
    """rows[1] = rows[0, 1] * rows[0] + weight"""
    for column in range(0, rows.shape[1], WIDTH):
        store(rows, 1, column, multiply_add(pick(rows, 0, 1), load(rows, 0, column), splat(weight)))


@entry
def _add_all(whole: _Whole) -> int:
    for index in range(whole.size):
        _add(nth(whole.parts, index).rows[:, :-1], nth(whole.parts, index).weight)
    return whole.size


def check() -> None:
    tables = np.arange(48.0).reshape(2, 2, 12)
    expected = tables.copy()
    expected[:, 1, :-1] = tables[:, 0, 1:2] * tables[:, 0, :-1] + [[0.5], [7.0]]
    size = _add_all(pin(_Whole(2, Many([_Part(0.5, tables[0]), _Part(7.0, tables[1])]))))
    if size != 2 or not np.array_equal(tables, expected):
        raise ArithmeticError("its self-check gave a wrong result")
