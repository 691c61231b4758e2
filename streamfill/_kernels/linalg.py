"""Dense linear algebra on small matrices, in place. Slices of a matrix give the sizes."""

import math

from .._types import Floats
from .jit import kernel
from .lanes import WIDTH, load, multiply_add, splat, store

# A pivot below this share of its diagonal entry means that the row repeats earlier ones.
PIVOT_FLOOR = 1e-11


@kernel
def copy(target: Floats, source: Floats) -> None:
    """target = source"""
    for row in range(target.shape[0]):
        for column in range(0, target.shape[1], WIDTH):
            store(target, row, column, load(source, row, column))


@kernel
def clear(target: Floats) -> None:
    """target = 0"""
    for row in range(target.shape[0]):
        for column in range(0, target.shape[1], WIDTH):
            store(target, row, column, splat(0.0))


@kernel
def add_row(target: Floats, row: int, weight: float, source: Floats, source_row: int) -> None:
    """target[row] += weight * source[source_row]"""
    for column in range(0, target.shape[1], WIDTH):
        term = load(source, source_row, column)
        store(target, row, column, multiply_add(splat(weight), term, load(target, row, column)))


@kernel
def add_product(target: Floats, weight: float, left: Floats, right: Floats) -> None:
    """target += weight * left' right"""
    for column in range(0, target.shape[1], WIDTH):
        for row in range(target.shape[0]):
            total = splat(0.0)
            for inner in range(left.shape[0]):
                total = multiply_add(splat(left[inner, row]), load(right, inner, column), total)
            total = multiply_add(splat(weight), total, load(target, row, column))
            store(target, row, column, total)


@kernel
def whiten(panel: Floats) -> bool:
    """[A | B] becomes [L' | L^-1 B], where A = L L'. Only the upper triangle of L' is valid.

    Returns whether A was positive definite. A row that repeats earlier ones carries no news, and
    becomes zero.
    """
    definite = True
    for row in range(panel.shape[0]):
        pivot = panel[row, row]
        for earlier in range(row):
            pivot -= panel[earlier, row] ** 2
        regular = pivot > PIVOT_FLOOR * abs(panel[row, row])
        definite &= regular
        weight = splat(1.0 / math.sqrt(pivot) if regular else 0.0)
        for column in range(row - row % WIDTH, panel.shape[1], WIDTH):
            total = load(panel, row, column)
            for earlier in range(row):
                term = load(panel, earlier, column)
                total = multiply_add(splat(-panel[earlier, row]), term, total)
            store(panel, row, column, multiply_add(weight, total, splat(0.0)))
    return definite
