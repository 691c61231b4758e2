"""Dense linear algebra on small matrices, in place. Slices of a matrix give the sizes."""

import math
from collections.abc import Sequence

from .._jit import WIDTH, add_up, kernel, load, multiply_add, pick, splat, store
from .._types import Floats, Ints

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
def add_to_rows(
    target: Floats, source: Floats, rows: Sequence[int], weight: float, left: Floats, right: Floats
) -> None:
    """target = source + weight * left' right in four rows, whose sums overlap in the processor."""
    (a, b, c, d), scale = rows, splat(weight)
    for column in range(0, target.shape[1], WIDTH):
        first = second = third = fourth = splat(0.0)
        for inner in range(left.shape[0]):
            term = load(right, inner, column)
            first = multiply_add(pick(left, inner, a), term, first)
            second = multiply_add(pick(left, inner, b), term, second)
            third = multiply_add(pick(left, inner, c), term, third)
            fourth = multiply_add(pick(left, inner, d), term, fourth)
        # A row may repeat, so all are read before any is written.
        first = multiply_add(scale, first, load(source, a, column))
        second = multiply_add(scale, second, load(source, b, column))
        third = multiply_add(scale, third, load(source, c, column))
        fourth = multiply_add(scale, fourth, load(source, d, column))
        store(target, a, column, first)
        store(target, b, column, second)
        store(target, c, column, third)
        store(target, d, column, fourth)


@kernel
def add_product(target: Floats, weight: float, left: Floats, right: Floats) -> None:
    """target += weight * left' right"""
    last = target.shape[0] - 1
    for k in range(0, last + 1, 4):
        four = k, min(k + 1, last), min(k + 2, last), min(k + 3, last)
        add_to_rows(target, target, four, weight, left, right)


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
        for column in range(row - row % WIDTH, panel.shape[1], 2 * WIDTH):
            # Two at a time, so that their sums overlap. Past the end the first repeats.
            beside = column + WIDTH if column + WIDTH < panel.shape[1] else column
            first, second = load(panel, row, column), load(panel, row, beside)
            for earlier in range(row):
                share = splat(-panel[earlier, row])
                first = multiply_add(share, load(panel, earlier, column), first)
                second = multiply_add(share, load(panel, earlier, beside), second)
            store(panel, row, column, weight * first)
            store(panel, row, beside, weight * second)
    return definite


@kernel
def normalise(covariance: Floats, spare: Floats) -> None:
    """Turn a covariance into a correlation matrix that stays clear of singular."""
    for j in range(covariance.shape[0]):
        spare[0, j] = (1.0 - 1e-13) / math.sqrt(covariance[j, j])
    rescale(covariance, covariance, spare)
    for j in range(covariance.shape[0]):
        covariance[j, j] = 1.0


@kernel
def rescale(target: Floats, source: Floats, scales: Floats) -> None:
    """target = D source D, where D has the first row of `scales` on its diagonal."""
    for column in range(0, target.shape[1], WIDTH):
        factors = load(scales, 0, column)
        for row in range(target.shape[0]):
            scale = pick(scales, 0, row) * factors
            store(target, row, column, scale * load(source, row, column))


@kernel
def dot(left: Floats, row: int, right: Floats, right_row: int) -> float:
    """left[row] . right[right_row]"""
    total = splat(0.0)
    for column in range(0, left.shape[1], WIDTH):
        total = multiply_add(load(left, row, column), load(right, right_row, column), total)
    return float(add_up(total))


@kernel
def mix(target: Floats, kept: float, source: Floats, weight: float) -> None:
    """target = kept * target + weight * source"""
    for column in range(0, target.shape[1], WIDTH):
        for row in range(target.shape[0]):
            total = splat(kept) * load(target, row, column)
            store(
                target, row, column, multiply_add(splat(weight), load(source, row, column), total)
            )


@kernel
def fade_and_add(target: Floats, kept: float, left: Floats, right: Floats) -> None:
    """target = kept * target + left' right, for `left` and `right` of one row."""
    for column in range(0, target.shape[1], WIDTH):
        term = load(right, 0, column)
        for row in range(target.shape[0]):
            total = pick(left, 0, row) * term
            store(target, row, column, multiply_add(splat(kept), load(target, row, column), total))


@kernel
def back_substitute(panel: Floats, column: int, solution: Floats) -> None:
    """After `whiten`, solve L' x = panel[:, column]. A repeated row gets 0."""
    for row in range(panel.shape[0] - 1, -1, -1):
        total = panel[row, column]
        for later in range(row + 1, panel.shape[0]):
            total -= panel[row, later] * solution[later]
        solution[row] = total / panel[row, row] if panel[row, row] > 0.0 else 0.0


@kernel
def subtract_product(
    target: Floats, source: Floats, rows: Ints, left: Floats, right: Floats
) -> None:
    """target = source - left' right in these rows."""
    last = rows.size - 1
    for k in range(0, rows.size, 4):
        four = rows[k], rows[min(k + 1, last)], rows[min(k + 2, last)], rows[min(k + 3, last)]
        add_to_rows(target, source, four, -1.0, left, right)


@kernel
def gather_rows(target: Floats, source: Floats, rows: Ints) -> None:
    """target[: rows.size] = source[rows]"""
    for k in range(rows.size):
        for column in range(0, source.shape[1], WIDTH):
            store(target, k, column, load(source, rows[k], column))
