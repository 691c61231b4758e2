"""The ridge regressions of a vector autoregression, solved together since their errors correlate.

Each equation has terms of its own, and all share the recent lags of every series. The shared slopes
are most of the unknowns, but their block of the normal equations is a Kronecker product plus the
prior. Two small eigendecompositions make it diagonal, and only the own slopes need a dense solve.
"""

from typing import NamedTuple

import numpy as np

from ..._types import Floats

JITTER = 1e-11  # of the diagonal, for terms that repeat each other


class Prior(NamedTuple):
    """The slopes' sds. Their means are those of a random walk: 1 on the first own term, else 0."""

    own: Floats  # [terms]
    equations: Floats  # [series] times `shared` gives that of a shared slope
    shared: Floats  # [lags, series]


def solve(sums: Floats, precision: Floats, prior: Prior) -> tuple[Floats, Floats]:
    """The own slopes [terms, series], and the shared ones [lags, equations, series].

    `sums` has the cross products of the targets and then of each term, with a column for each
    series. The first terms are the shared lags. `precision` is that of the equations' errors.
    """
    p, scales = len(precision), prior.shared.reshape(-1, 1)
    shared, equation = slice(p, p + len(scales)), np.arange(len(sums)) % p
    # In units of their priors, and on these axes, the shared slopes are independent.
    gram = scales * sums[shared, shared] * scales.T
    strengths, across = np.linalg.eigh(precision * np.outer(prior.equations, prior.equations))
    spreads, along = np.linalg.eigh(gram + JITTER * np.diag(gram.diagonal()))
    variances = 1 / (1 + np.outer(strengths.clip(0), spreads.clip(0)))
    left = across.T @ (prior.equations[:, None] * precision)
    right = along.T @ (scales * sums[shared])
    # The Schur complement: the normal equations once the shared slopes are eliminated.
    system = sums * precision[equation][:, equation]
    ridge = np.repeat(prior.own**-2, p) + JITTER * system.diagonal()[p:]
    for series in range(p):
        taken = (left[:, series, None] * left).T @ variances
        system[series::p] -= right[:, series::p].T @ (taken[equation].T * right)
    target = system[p:, :p].sum(axis=1)
    target[:p] += ridge[:p]
    individual = np.linalg.solve(system[p:, p:] + np.diag(ridge), target)
    turned = variances * ((left[:, equation] * np.r_[np.ones(p), -individual]) @ right.T)
    cross = prior.equations[:, None] * (across @ turned @ along.T) * scales.T
    return individual.reshape(-1, p), cross.reshape(p, -1, p).transpose(1, 0, 2)
