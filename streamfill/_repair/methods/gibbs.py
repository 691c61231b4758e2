"""One sweep of Oh's Gibbs sampler, for a local level whose covariance drifts.

    y_t = theta_t + N(0, v Sigma_t)        theta_t = g theta_{t-1} + N(0, w Sigma_t)

States and missing values are drawn jointly, given the covariances and the observed values only.
"""

import math
from typing import NamedTuple

from ..._jit import kernel, parallel_entry
from ..._numerics.linalg import (
    add_product,
    add_row,
    back_substitute,
    clear,
    copy,
    fade_and_add,
    mix,
    whiten,
)
from ..._types import Floats, Ints

VAGUE = 1e4
FOR_STATES, FOR_MISSING, FOR_COVARIANCES = range(3)  # the normals of a sweep


class Chain(NamedTuple):
    values: Floats  # [rows, p]
    noise_share: float  # v
    evolution_share: float  # w
    discount: float  # beta
    kept: float  # g
    completed: Floats  # [rows, p] the current draw
    states: Floats  # [rows, p] filtered means, and then the current draw
    sigma: Floats  # [rows, p, p] the current draw
    stored: Floats  # [rows, p, p] C_t, and later D_t
    errors: Floats  # [rows, p] e_t / sqrt(q_t)
    normals: Floats  # [3, rows, p] fresh for each sweep
    root: Floats  # [p, p] a square root of a fresh Wishart(h, I) draw
    order: Ints  # [p] scratch: the observed series, and then the missing
    panel: Floats  # [p, 2p + 1] scratch
    square: Floats  # [p, p] scratch
    vectors: Floats  # [2, p] scratch


@kernel
def sort_series(chain: Chain, t: int) -> int:
    count, last = 0, chain.order.size - 1
    for j in range(chain.order.size):
        missing = math.isnan(chain.values[t, j])
        chain.order[last if missing else count] = j
        count, last = count + (not missing), last - missing
    return count


@kernel
def filter_states(chain: Chain) -> None:
    rows, p = chain.values.shape
    for t in range(rows):
        covariance, mean = chain.stored[t][:, :], chain.states[t : t + 1, :]
        sigma = chain.sigma[t][:, :]
        if t:  # a = g m and R = g^2 C + w Sigma
            copy(covariance, chain.stored[t - 1][:, :])
            for j in range(p):
                mean[0, j] = chain.kept * chain.states[t - 1, j]
            mix(covariance, chain.kept**2, sigma, chain.evolution_share)
        else:
            clear(covariance)
            clear(mean)
            for j in range(p):
                covariance[j, j] = VAGUE
        count = sort_series(chain, t)
        panel = chain.panel[:count, : count + 1 + p]
        for row in range(count):
            j = chain.order[row]
            for column in range(row, count):
                i = chain.order[column]
                panel[row, column] = covariance[j, i] + chain.noise_share * sigma[j, i]
            panel[row, count] = chain.values[t, j] - mean[0, j]
            copy(panel[row : row + 1, count + 1 :], covariance[j : j + 1, :])
        whiten(panel)
        add_product(mean, 1.0, panel[:, count : count + 1], panel[:, count + 1 :])
        add_product(covariance, -1.0, panel[:, count + 1 :], panel[:, count + 1 :])


@kernel
def sample_states(chain: Chain) -> None:
    """With B = g C R^-1: theta_t has mean m + B (theta_{t+1} - g m) and variance C - B R B'."""
    rows, p = chain.values.shape
    for t in range(rows - 1, -1, -1):
        covariance, mean = chain.stored[t][:, :], chain.states[t : t + 1, :]
        panel = chain.panel[:, :]
        if t < rows - 1:
            copy(panel[:, :p], covariance)
            mix(panel[:, :p], 1.0, chain.sigma[t + 1][:, :], chain.evolution_share / chain.kept**2)
            copy(panel[:, p + 1 :], covariance)
            for j in range(p):
                panel[j, p] = chain.states[t + 1, j] / chain.kept - mean[0, j]
            whiten(panel)
            add_product(mean, 1.0, panel[:, p : p + 1], panel[:, p + 1 :])
            add_product(covariance, -1.0, panel[:, p + 1 :], panel[:, p + 1 :])
        whiten(covariance)
        for i in range(p):
            for j in range(i, p):
                mean[0, j] += chain.normals[FOR_STATES, t, i] * covariance[i, j]


@kernel
def sample_missing(chain: Chain, t: int) -> None:
    """Given the state and the observed noise, the missing noise is normal, with the factor v."""
    p, count = chain.order.size, sort_series(chain, t)
    root, shocks = chain.square[:, :], chain.vectors[0]
    if count == p:
        return
    for row in range(p):
        for column in range(row, p):
            i, j = chain.order[row], chain.order[column]
            root[row, column] = chain.noise_share * chain.sigma[t, i, j]
    whiten(root)
    for column in range(p):
        j = chain.order[column]
        expected = chain.states[t, j]
        for row in range(column):
            expected += root[row, column] * shocks[row]
        if column >= count:
            shocks[column] = chain.normals[FOR_MISSING, t, column]
            chain.completed[t, j] = expected + root[column, column] * shocks[column]
        elif root[column, column] > 0.0:
            shocks[column] = (chain.values[t, j] - expected) / root[column, column]
        else:
            shocks[column] = 0.0


@kernel
def filter_covariances(chain: Chain) -> None:
    """D_t = beta D_{t-1} + e e' / q on the completed table, with h = 1 / (1 - beta) throughout.

    D_0 is h times the table's mean e e' / q, with its correlations shrunk a little.
    """
    rows, p = chain.values.shape
    level, variance, prior = chain.vectors[:1, :], chain.noise_share, chain.square[:, :]
    copy(level, chain.completed[:1, :])
    for t in range(1, rows):
        variance = chain.kept**2 * variance + chain.evolution_share
        innovation_var = variance + chain.noise_share
        share, scale = variance / innovation_var, 1.0 / math.sqrt(innovation_var)
        for j in range(p):
            level[0, j] *= chain.kept
            error = chain.completed[t, j] - level[0, j]
            chain.errors[t, j], level[0, j] = error * scale, level[0, j] + share * error
        variance = share * chain.noise_share
    clear(prior)
    errors = chain.errors[1:, :]
    add_product(prior, 1.0 / (1.0 - chain.discount) / (rows + p), errors, errors)
    for j in range(p):
        prior[j, j] = prior[j, j] * (rows + p) / max(rows - 1, 1) + 1e-10
    copy(chain.stored[0][:, :], prior)
    for t in range(1, rows):
        copy(chain.stored[t][:, :], chain.stored[t - 1][:, :])
        error_row = chain.errors[t : t + 1, :]
        fade_and_add(chain.stored[t][:, :], chain.discount, error_row, error_row)
        for j in range(p):  # a flat spell must not let a variance collapse
            chain.stored[t, j, j] += 1e-4 * (1.0 - chain.discount) * prior[j, j]


@kernel
def sample_covariances(chain: Chain) -> None:
    """The precision is Phi_t = beta Phi_{t+1} + x x', with x ~ N(0, D_t^-1)."""
    rows, p = chain.values.shape
    panel, x, moved = chain.panel[:, :], chain.vectors[:1, :], chain.vectors[1:, :]
    # The last precision is Wishart(h, D^-1): with D = U' U and root' root ~ W(h, I) ...
    copy(chain.square[:, :], chain.stored[rows - 1][:, :])
    whiten(chain.square[:, :])
    clear(panel)
    add_product(panel[:, :p], 1.0, chain.root[:, :], chain.root[:, :])
    for i in range(p):
        add_row(panel[:, p + i : 2 * p], i, 1.0, chain.square[:, i:], i)
    whiten(panel)
    clear(chain.sigma[rows - 1][:, :])  # ... Sigma = U' (root' root)^-1 U
    add_product(chain.sigma[rows - 1][:, :], 1.0, panel[:, p : 2 * p], panel[:, p : 2 * p])
    for t in range(rows - 2, -1, -1):
        sigma = chain.sigma[t][:, :]
        copy(panel[:, :p], chain.stored[t][:, :])
        whiten(panel[:, :p])
        for j in range(p):
            panel[j, p] = chain.normals[FOR_COVARIANCES, t, j]
        back_substitute(chain.panel, p, chain.vectors[0])
        copy(sigma, chain.sigma[t + 1][:, :])
        clear(moved)
        for j in range(p):
            add_row(moved, 0, x[0, j], sigma, j)
        size = chain.discount
        for j in range(p):
            size += x[0, j] * moved[0, j]
        add_product(sigma, -1.0 / size, moved, moved)  # Sherman and Morrison
        mix(sigma, 1.0 / chain.discount, sigma, 0.0)


@parallel_entry
def sweep(chain: Chain, with_covariances: bool) -> None:
    filter_states(chain)
    sample_states(chain)
    for t in range(chain.values.shape[0]):
        sample_missing(chain, t)
    if with_covariances:
        filter_covariances(chain)
        sample_covariances(chain)
