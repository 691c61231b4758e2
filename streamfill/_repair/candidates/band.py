"""A positive definite band matrix H: its factor, and the entries of its inverse within the band.

Row i of `band` holds H[i, i : i + width[i]] and then zeros, up to a whole number of lanes. The
ends i + width[i] never fall.
"""

import math

from ..._jit import WIDTH, kernel, load, multiply_add, pick, splat, store
from ..._numerics.linalg import copy, dot
from ..._types import Floats, Ints

DIAGONAL = 0  # its column in a band


@kernel
def factorise(band: Floats, width: Ints, vector: Floats) -> None:
    """H becomes U, with H = U' U, and vector = U'^-1 vector."""
    top = 0  # the first row that reaches row i
    for i in range(vector.size):
        while top + width[top] <= i:
            top += 1
        least = 1e-13 * band[i, DIAGONAL]
        for column in range(0, width[i], WIDTH):
            total = load(band, i, column)
            for earlier in range(max(top, i + column - band.shape[1] + 1), i):
                share = splat(-band[earlier, i - earlier])
                total = multiply_add(share, load(band, earlier, i - earlier + column), total)
            store(band, i, column, total)
        pivot = math.sqrt(max(band[i, DIAGONAL], least))
        for column in range(0, width[i], WIDTH):
            store(band, i, column, (1.0 / pivot) * load(band, i, column))
        rest = vector[i]
        for earlier in range(top, i):
            rest -= band[earlier, i - earlier] * vector[earlier]
        band[i, DIAGONAL], vector[i] = pivot, rest / pivot


@kernel
def substitute(band: Floats, width: Ints, vector: Floats) -> None:
    """vector = U^-1 vector"""
    for i in range(vector.size - 1, -1, -1):
        total = vector[i]
        for k in range(width[i] - 1, 0, -1):
            total -= band[i, k] * vector[i + k]
        vector[i] = total / band[i, DIAGONAL]


@kernel
def invert_row(band: Floats, i: int, width: int, window: Floats, corner: int) -> int:
    """Add row and column i of H^-1 to those after it (Takahashi's recursion).

    Those begin at window[corner, corner], and the new corner is returned. The window is twice as
    wide as the band, so that it stays in the cache and its contents seldom need moving.
    """
    if corner == 0:
        corner = band.shape[1]
        copy(window[corner:, corner:], window[:corner, :corner])
    known, pivot_row = window[corner:, corner : corner + width - 1], window[corner - 1 :, corner:]
    scale = 1.0 / band[i, DIAGONAL]
    for column in range(0, width - 1, WIDTH):
        total = splat(0.0)
        for k in range(width - 1, 0, -1):
            total = multiply_add(pick(band, i, k), load(known, k - 1, column), total)
        store(pivot_row, 0, column, -scale * total)
    for k in range(width - 1):
        window[corner + k, corner - 1] = pivot_row[0, k]
    explained = dot(band[:, 1:width], i, pivot_row[:, : width - 1], 0)
    window[corner - 1, corner - 1] = scale * max(scale - explained, scale)
    return corner - 1
