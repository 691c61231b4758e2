"""The missing cells of a vector autoregression as unknowns of one least-squares problem.

This is the dummy-variable form of smoothing. The residual r_t = sum_l B_l z_{t-l} - c_t involves
only the unknowns of a few rows, so the normal matrix H is banded. Most B_l are diagonal, and an
unknown at such a lag moves only its own series' residual. The others are called shared.
"""

from typing import NamedTuple

from ..._jit import WIDTH, kernel, parallel_entry
from ..._numerics.linalg import add_product, add_row, clear, dot
from ..._types import Floats, Ints
from . import band


class Problem(NamedTuple):
    first: Ints  # [rows + 1] the first unknown of each row
    row: Ints  # [unknowns]
    series: Ints  # [unknowns]
    width: Ints  # [unknowns] how much of its row of the band is in use
    lags: Floats  # [L + 1, p, p] B_l, with B_0 = I; rows before the first repeat it
    cross_lags: int  # those from 1 to this are not diagonal
    residuals: Floats  # [rows, p] standardised, at the current guess
    inverse_sd: Floats  # [rows, p]
    precisions: Floats  # [segments, p, p] inverse correlations of the noise
    weights: Floats  # [rows, p] square roots of the weights in `products`
    segment: int  # rows to a segment
    factor: Floats  # [unknowns, band] H, and then U with H = U' U
    shift: Floats  # [unknowns] from the guess to the solution
    uncertainty: Floats  # [unknowns] the diagonal of H^-1
    products: Floats  # [(L + 1) p] squared: summed covariances of the lagged values
    residual_cov: Floats  # [segments, p, p] summed covariances of the standardised residuals
    variance: Floats  # [rows, p] of the standardised residuals
    places: Ints  # [band] scratch from here on
    own: Floats  # [band] the slope of an unknown that is not shared
    shared: Floats  # [band, p] those of the others
    design: Floats  # [p, band] the same, transposed
    weighted: Floats  # [p, band]
    local: Floats  # [band, band]
    pull: Floats  # [1, band], which is at least p
    window: Floats  # [2 band, 2 band]


@kernel
def padded(count: int) -> int:
    """Storing whole lanes is faster. Loading gives zeros past the end of a slice."""
    return (count + WIDTH - 1) // WIDTH * WIDTH


@kernel
def load_slopes(problem: Problem, t: int) -> tuple[int, int, int, int]:
    """J: how the standardised residual of row t depends on its unknowns.

    Returns the first of those and their number, and where among them the shared begin and end.
    """
    order, p = problem.lags.shape[0] - 1, problem.lags.shape[1]
    start, scales = problem.first[max(t - order, 0)], problem.inverse_sd[t]
    count, end = problem.first[t + 1] - start, problem.first[t] - start
    begin = problem.first[max(t - problem.cross_lags, 0)] - start
    for k in range(count):
        row, series = problem.row[start + k], problem.series[start + k]
        # Rows before the first repeat it, so an unknown there stands at each of their lags too.
        lags, problem.own[k] = range(t - row, (order if row == 0 else t - row) + 1), 0.0
        if begin <= k < end:
            for i in range(p):
                slope = 0.0
                for lag in lags:
                    slope += problem.lags[lag, i, series] * scales[i]
                problem.shared[k - begin, i] = problem.design[i, k - begin] = slope
        else:
            for lag in lags:
                problem.own[k] += problem.lags[lag, series, series] * scales[series]
    return start, count, begin, end


@kernel
def assemble(problem: Problem, t: int) -> None:
    """H += J' R^-1 J and shift -= J' R^-1 r"""
    start, count, begin, end = load_slopes(problem, t)
    precision, weighted = problem.precisions[t // problem.segment][:, :], problem.weighted[:, :]
    p, design, pull = precision.shape[0], problem.design[:, : end - begin], problem.pull[:, :]
    for i in range(p):
        pull[0, i] = dot(precision, i, problem.residuals[:, :], t)
    for k in range(count):
        series, slope = problem.series[start + k], problem.own[k]
        problem.shift[start + k] -= slope * pull[0, series]
        for i in range(p):
            weighted[i, k] = slope * precision[series, i]
    add_product(weighted[:, begin : begin + padded(end - begin)], 1.0, precision, design)
    local = problem.local[: end - begin, : padded(count - begin)]
    clear(local)
    add_product(local, 1.0, design, weighted[:, begin:count])
    for k in range(count):
        target = problem.factor[:, : padded(count - k)]
        if begin <= k < end:
            add_row(target, start + k, 1.0, local[:, k - begin : count - begin], k - begin)
            problem.shift[start + k] -= dot(problem.shared[:, :], k - begin, pull[:, :p], 0)
        else:
            series = problem.series[start + k]
            add_row(target, start + k, problem.own[k], weighted[:, k:count], series)


@kernel
def add_products(problem: Problem, t: int, start: int, covariance: Floats) -> None:
    """Each pair of unknowns is added on one side of the diagonal only."""
    p, count = problem.lags.shape[1], covariance.shape[0]
    places, weights = problem.places, problem.pull[0]
    for k in range(count):
        series = problem.series[start + k]
        places[k] = (t - problem.row[start + k]) * p + series
        weights[k] = problem.weights[t, series]
    for k in range(count):
        sums, weight = problem.products[places[k]], weights[k]
        sums[places[k]] += 0.5 * weight * weight * covariance[k, k]
        for other in range(k + 1, count):
            sums[places[other]] += weight * weights[other] * covariance[k, other]


@kernel
def expect(problem: Problem, t: int, corner: int) -> None:
    """What the unknowns' covariance C adds to the sums that EM needs: itself, and J C J'."""
    start, count, begin, end = load_slopes(problem, t)
    covariance = problem.window[corner : corner + count, corner : corner + count]
    add_products(problem, t, start, covariance)
    moved, shared = problem.weighted[:, : padded(count)], problem.shared[: end - begin, :]
    residual_cov, variance = problem.residual_cov[t // problem.segment][:, :], problem.variance[t]
    clear(moved)
    for k in range(count):
        if not begin <= k < end:
            add_row(moved, problem.series[start + k], problem.own[k], covariance, k)
    if end > begin:
        add_product(moved, 1.0, shared, covariance[begin:end, :])
        add_product(residual_cov, 1.0, moved[:, begin:end].T, shared)
        for i in range(variance.size):
            variance[i] = dot(moved[:, begin:end], i, problem.design[:, : end - begin], i)
    for k in range(count):
        series, slope = problem.series[start + k], problem.own[k]
        variance[series] += slope * moved[series, k]
        if not begin <= k < end:
            for i in range(variance.size):
                residual_cov[i, series] += slope * moved[i, k]


@parallel_entry
def solve(problem: Problem, noise: Floats, with_sums: bool) -> None:
    """Solve for the unknowns, and turn each row of noise into a draw's."""
    rows, order = problem.residuals.shape[0], problem.lags.shape[0] - 1
    factor, width, window = problem.factor[:, :], problem.width, problem.window[:, :]
    for t in range(1, rows):
        assemble(problem, t)
    band.factorise(factor, width, problem.shift)
    for draw in range(noise.shape[0] + 1):
        band.substitute(factor, width, noise[draw] if draw < noise.shape[0] else problem.shift)
    corner, inverted = 0, width.size
    for t in range(rows - 1, -1, -1):
        while inverted > problem.first[max(t - order, 0)]:
            inverted -= 1
            corner = band.invert_row(factor, inverted, width[inverted], window, corner)
            problem.uncertainty[inverted] = window[corner, corner]
        if with_sums and t:
            expect(problem, t, corner)
