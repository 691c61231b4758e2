"""The missing cells of a vector autoregression as unknowns of one least-squares problem.

This is the dummy-variable form of smoothing. The residual r_t = sum_l B_l z_{t-l} - c_t involves
only the unknowns of a few rows, so the normal matrix H is banded. Row i of a band holds H[i, i:].
"""

import math
from typing import NamedTuple

from ..._types import Array, Floats, Ints
from ..compiler import kernel, parallel_entry
from ..linalg import add_product, add_row, clear, dot

DIAGONAL = 0  # its column in a band


class Problem(NamedTuple):
    first: Ints  # [rows + 1] the first unknown of each row
    row: Ints  # [unknowns]
    series: Ints  # [unknowns]
    width: Ints  # [unknowns] how much of its row of the band is in use
    lags: Floats  # [L + 1, p, p] B_l, with B_0 = I; rows before the first repeat it
    residuals: Floats  # [rows, p] at the current guess
    inverse_sd: Floats  # [rows, p]
    precisions: Floats  # [segments, p, p] inverse correlations of the noise
    weights: Floats  # [rows, p] square roots of the weights in `products`
    segment: int  # rows to a segment
    factor: Floats  # [unknowns, band] H, and then U with H = U' U
    covariance: Floats  # [unknowns, band] H^-1
    shift: Floats  # [unknowns] from the guess to the solution
    products: Floats  # [(L + 1) p] squared: summed covariances of the lagged values
    spread: Floats  # [segments, p, p] summed covariances of the standardised residuals
    variance: Floats  # [rows, p] of the standardised residuals
    places: Array  # [band + 1] unsigned scratch
    design: Floats  # [p, band + 1] scratch
    weighted: Floats  # [band + 1, band + 1 or p] scratch
    local: Floats  # [band + 1, band + 1] scratch


@kernel
def load_design(problem: Problem, t: int) -> tuple[int, int]:
    """How the standardised residual of row t depends on its unknowns: their first, and number."""
    order, p = problem.lags.shape[0] - 1, problem.lags.shape[1]
    start = problem.first[max(t - order, 0)]
    count = problem.first[t + 1] - start
    for k in range(count):
        row, series = problem.row[start + k], problem.series[start + k]
        slopes, scales = problem.lags[t - row], problem.inverse_sd[t]
        for i in range(p):
            problem.design[i, k] = slopes[i, series] * scales[i]
        for lag in range(t + 1, order + 1 if row == 0 else 0):
            for i in range(p):
                problem.design[i, k] += problem.lags[lag, i, series] * scales[i]
    return start, count


@kernel
def assemble(problem: Problem) -> None:
    """H += J' R^-1 J and shift -= J' R^-1 r, row by row."""
    p = problem.lags.shape[1]
    for t in range(1, problem.residuals.shape[0]):
        start, count = load_design(problem, t)
        for i in range(p):
            problem.design[i, count] = problem.residuals[t, i] * problem.inverse_sd[t, i]
        design, weighted = problem.design[:, : count + 1], problem.weighted[:p, : count + 1]
        local = problem.local[:count, : count + 1]
        clear(weighted)
        clear(local)
        add_product(weighted, 1.0, problem.precisions[t // problem.segment][:, :], design)
        add_product(local, 1.0, design, weighted)
        for k in range(count):
            add_row(problem.factor[:, : count - k], start + k, 1.0, local[:, k:], k)
            problem.shift[start + k] -= local[k, count]


@kernel
def factorise(problem: Problem) -> None:
    """Cholesky, with the forward substitution of `shift`."""
    factor, shift = problem.factor, problem.shift
    for i in range(shift.size):
        problem.covariance[i, DIAGONAL] = factor[i, DIAGONAL]
    for i in range(shift.size):
        width = problem.width[i]
        factor[i, DIAGONAL] = max(factor[i, DIAGONAL], 1e-13 * problem.covariance[i, DIAGONAL])
        scale = 1.0 / math.sqrt(factor[i, DIAGONAL])
        shift[i] *= scale
        for k in range(width):
            factor[i, k] *= scale
        for k in range(1, width):
            add_row(factor[:, : width - k], i + k, -factor[i, k], factor[:, k:], i)
            shift[i + k] -= factor[i, k] * shift[i]


@kernel
def substitute(problem: Problem, vector: Floats) -> None:
    """vector = U^-1 vector"""
    for i in range(vector.size - 1, -1, -1):
        total = vector[i]
        for k in range(1, problem.width[i]):
            total -= problem.factor[i, k] * vector[i + k]
        vector[i] = total / problem.factor[i, DIAGONAL]


@kernel
def gather(problem: Problem, start: int, count: int) -> None:
    """A square block of the covariance, into `local`."""
    for k in range(count):
        for other in range(count - k):
            value = problem.covariance[start + k, other]
            problem.local[k, k + other] = problem.local[k + other, k] = value


@kernel
def invert(problem: Problem) -> None:
    """The entries of H^-1 within the band (Takahashi's recursion)."""
    factor, covariance = problem.factor, problem.covariance
    for i in range(problem.shift.size - 1, -1, -1):
        width, scale = problem.width[i], 1.0 / factor[i, DIAGONAL]
        clear(covariance[i : i + 1, :width])
        for k in range(1, width):
            add_row(covariance[:, k:width], i, -scale * factor[i, k], covariance[:, :], i + k)
        variance = scale
        for k in range(1, width):
            total = dot(factor[:, k + 1 : width], i, covariance[:, 1 : width - k], i + k)
            covariance[i, k] -= scale * total
            variance -= factor[i, k] * covariance[i, k]
        covariance[i, DIAGONAL] = scale * max(variance, scale)


@kernel
def expect(problem: Problem) -> None:
    """What the unknowns' uncertainty adds to the sums that EM needs."""
    p = problem.lags.shape[1]
    for t in range(1, problem.residuals.shape[0]):
        start, count = load_design(problem, t)
        gather(problem, start, count)
        design = problem.design[:, :count]
        places, weights = problem.places, problem.weighted[0]
        for k in range(count):
            series = problem.series[start + k]
            places[k], weights[k] = (
                (t - problem.row[start + k]) * p + series,
                problem.weights[t, series],
            )
        for k in range(count):
            sums, covariances, weight = problem.products[places[k]], problem.local[k], weights[k]
            sums[places[k]] += 0.5 * weight * weight * covariances[k]
            for other in range(k + 1, count):
                sums[places[other]] += weight * weights[other] * covariances[other]
        moved = problem.weighted[:p, :count]
        clear(moved)
        add_product(moved, 1.0, design.T, problem.local[:count, :count])
        half = problem.local[:count, :p]
        for i in range(p):
            total = 0.0
            for k in range(count):
                half[k, i] = design[i, k]
                total += moved[i, k] * design[i, k]
            problem.variance[t, i] = max(total, 0.0)
        add_product(problem.spread[t // problem.segment][:, :], 1.0, moved.T, half)
    for i in range(problem.products.shape[0]):  # each pair was added on one side only
        for j in range(i + 1):
            problem.products[i, j] = problem.products[j, i] = (
                problem.products[i, j] + problem.products[j, i]
            )


@parallel_entry
def solve(problem: Problem, noise: Floats, with_sums: bool) -> None:
    """Solve for the unknowns and their covariance, and turn each row of noise into a draw's."""
    assemble(problem)
    factorise(problem)
    for draw in range(noise.shape[0] + 1):
        substitute(problem, noise[draw] if draw < noise.shape[0] else problem.shift)
    invert(problem)
    if with_sums:
        expect(problem)
