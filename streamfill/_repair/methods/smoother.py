"""The Kalman smoother that skips what is missing, with Proietti's deletion quantities.

    y_t = Z x_t + noise, Var = V        x_t = T x_{t-1} + evolution, Var = W

Covariances are updated as sums of squares (Joseph's form), so a vague prior leaves them positive.
"""

import math
from typing import NamedTuple

from ..._jit import kernel, parallel_entry
from ..._numerics.linalg import add_product, add_row, clear, copy, whiten
from ..._types import Floats, Ints

RESIDUAL, DEVIATION, LEVERAGE = range(3)
TRANSITION, SPARE = 4, 5  # of the squares. Each step names the first four by what it puts in them.


class Smoother(NamedTuple):
    values: Floats  # [rows, p]
    design: Floats  # Z
    transposed: Floats  # T'
    noise: Floats
    evolution: Floats
    with_states: bool  # whether to smooth the covariances too
    means: Floats  # [rows + 1, n] filtered, the prior first; then smoothed
    covariances: Floats  # [rows + 1, n, n] likewise
    whitened: Floats  # [rows, p, 1 + p + 2n] L^-1 [v | I | Z | Z P] of the observed, F = L L'
    likelihood: Floats  # [1]
    residuals: Floats  # [3, rows, p] M^-1 u, its sd, and the leverage
    observed: Ints  # scratch from here on
    panel: Floats  # [k, 4k + 1] with k the larger of n and p
    squares: Floats  # [6, k, k]
    vectors: Floats  # [3, k]


@kernel
def product(target: Floats, left: Floats, right: Floats) -> None:
    """target = left' right"""
    clear(target)
    add_product(target, 1.0, left, right)


@kernel
def add_sandwich(target: Floats, outer: Floats, inner: Floats, spare: Floats) -> None:
    """target += outer' inner outer"""
    half = spare[: outer.shape[0], : outer.shape[1]]
    product(half, inner, outer)
    add_product(target, 1.0, outer, half)
    for i in range(target.shape[0]):
        for j in range(i):
            target[i, j] = target[j, i]


@kernel
def complement(target: Floats, left: Floats, right: Floats) -> None:
    """target = I - left' right"""
    clear(target)
    for i in range(target.shape[0]):
        target[i, i] = 1.0
    add_product(target, -1.0, left, right)


@kernel
def find_observed(work: Smoother, t: int) -> int:
    count = 0
    for j in range(work.values.shape[1]):
        work.observed[count] = j
        count += not math.isnan(work.values[t, j])
    return count


@kernel
def predict(work: Smoother, t: int) -> None:
    """a = T m and P = T C T' + W, into the first vector and square."""
    n = work.means.shape[1]
    prior, transposed = work.squares[0][:n, :n], work.transposed[:, :]
    product(work.vectors[:1, :n], work.means[t : t + 1, :].T, transposed)
    copy(prior, work.evolution[:, :])
    add_sandwich(prior, transposed, work.covariances[t][:, :], work.squares[SPARE][:, :])


@kernel
def filter_row(work: Smoother, t: int) -> None:
    (p, n), count = work.design.shape, find_observed(work, t)
    predict(work, t)
    mean, prior = work.vectors[:1, :n], work.squares[0][:n, :n]
    noise = work.squares[1][:count, :count]
    panel, first = work.panel[:count, : count + 1 + p + 2 * n], count + 1 + p
    design, cross = panel[:, first : first + n], panel[:, first + n :]
    clear(panel)
    for row in range(count):
        j = work.observed[row]
        panel[row, count], panel[row, count + 1 + row] = work.values[t, j], 1.0
        for i in range(n):
            design[row, i] = work.design[j, i]
            panel[row, count] -= work.design[j, i] * mean[0, i]
        for column in range(count):
            panel[row, column] = noise[row, column] = work.noise[j, work.observed[column]]
    add_product(cross, 1.0, design.T, prior)
    for row in range(count):
        for column in range(row, count):
            for i in range(n):
                panel[row, column] += cross[row, i] * design[column, i]
    whiten(panel)
    copy(work.whitened[t][:count, :], panel[:, count:])
    for row in range(count):
        if panel[row, row] > 0.0:
            squared = math.log(2 * math.pi) + panel[row, count] ** 2
            work.likelihood[0] -= squared / 2 + math.log(panel[row, row])
    # m = a + K v and C = (I - K Z) P (I - K Z)' + K V K'
    add_product(mean, 1.0, panel[:, count : count + 1], cross)
    copy(work.means[t + 1 : t + 2, :], mean)
    kept, gain = work.squares[2][:n, :n], work.squares[3][:count, :n]
    after = work.covariances[t + 1][:, :]
    complement(kept, design, cross)
    product(gain, panel[:, count + 1 : 2 * count + 1], cross)
    clear(after)
    add_sandwich(after, kept, prior, work.squares[SPARE][:, :])
    add_sandwich(after, gain, noise, work.squares[SPARE][:, :])


@kernel
def delete_row(work: Smoother, t: int) -> None:
    """u = F^-1 v - K' r and M = F^-1 + K' N K; then r and N one row back.

    r is the second vector, and N the first square, both already multiplied by T'.
    """
    (p, n), count = work.design.shape, find_observed(work, t)
    saved, spare = work.whitened[t][:count, :], work.squares[SPARE][:, :]
    root, design = saved[:, 1 : 1 + count], saved[:, 1 + p : 1 + p + n]
    cross = saved[:, 1 + p + n :]
    r, weights, inner = work.vectors[1:2, :n], work.squares[0][:n, :n], work.squares[1][:n, :n]
    error, u = work.vectors[:1, :count], work.vectors[2:, :count]
    gain, precision = work.squares[2][:n, :count], work.squares[3][:count, :count]
    for row in range(count):
        error[0, row] = saved[row, 0]
        for i in range(n):
            error[0, row] -= cross[row, i] * r[0, i]
    product(u, error.T, root)
    product(gain, cross, root)
    product(precision, root, root)
    add_sandwich(precision, gain, weights, spare)
    for row in range(count):
        j, leverage = work.observed[row], 1.0
        for column in range(count):
            leverage -= work.noise[j, work.observed[column]] * precision[column, row]
        if precision[row, row] > 0.0:
            work.residuals[RESIDUAL, t, j] = u[0, row] / precision[row, row]
            work.residuals[DEVIATION, t, j] = 1.0 / math.sqrt(precision[row, row])
            work.residuals[LEVERAGE, t, j] = leverage
    kept, transition = work.squares[2][:n, :n], work.squares[TRANSITION][:n, :n]
    add_product(r, 1.0, error.T, design)
    complement(kept, cross, design)
    product(inner, design, design)
    add_sandwich(inner, kept, weights, spare)
    clear(weights)
    add_sandwich(weights, transition, inner, spare)
    copy(work.vectors[:1, :n], r)
    product(r, work.vectors[:1, :n].T, transition)


@kernel
def smooth_row(work: Smoother, t: int) -> None:
    """With B = C T' P^-1: m += B (m_next - a), C = (I - B T) C (I - B T)' + B (W + C_next) B'."""
    n, spare = work.means.shape[1], work.squares[SPARE][:, :]
    predict(work, t)
    panel, filtered = work.panel[:n, : 3 * n], work.squares[1][:n, :n]
    copy(filtered, work.covariances[t][:, :])
    clear(panel)
    copy(panel[:, :n], work.squares[0][:n, :n])
    add_product(panel[:, n : 2 * n], 1.0, work.transposed[:, :], filtered)
    for i in range(n):
        panel[i, 2 * n + i] = 1.0
        work.vectors[0, i] = work.means[t + 1, i] - work.vectors[0, i]
    whiten(panel)
    back, kept, later = work.squares[2][:n, :n], work.squares[3][:n, :n], work.squares[0][:n, :n]
    product(back, panel[:, 2 * n :], panel[:, n : 2 * n])
    add_product(work.means[t : t + 1, :], 1.0, work.vectors[:1, :n].T, back)
    complement(kept, work.squares[TRANSITION][:n, :n], back)
    copy(later, work.evolution[:, :])
    for i in range(n):
        add_row(later, i, 1.0, work.covariances[t + 1][:, :], i)
    clear(work.covariances[t][:, :])
    add_sandwich(work.covariances[t][:, :], kept, filtered, spare)
    add_sandwich(work.covariances[t][:, :], back, later, spare)


@parallel_entry
def smooth(work: Smoother) -> None:
    rows, n = work.values.shape[0], work.means.shape[1]
    for t in range(rows):
        filter_row(work, t)
    for i in range(n):
        for j in range(n):
            work.squares[TRANSITION, i, j] = work.transposed[j, i]
    clear(work.squares[0][:, :])
    clear(work.vectors[:, :])
    for t in range(rows - 1, -1, -1):
        delete_row(work, t)
    if work.with_states:
        for t in range(rows - 1, 0, -1):
            smooth_row(work, t)
