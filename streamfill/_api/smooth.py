"""Smoothing in a model of the user's own."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._dlm.components import check_covariance
from .._repair.methods.smoothing import add_vague_prior, run, split_prior
from .._types import Floats
from .frames.table import Table

MAX_DUMMIES = 2_000


@dataclass(frozen=True)
class Smoothed:
    """What one pass over a table gives. The last three are tables like it, empty in its gaps.

    states, covariances
        Each row's state given all rows.
    log_likelihood
        Of the observed values, by skipping the others.
    residuals, residual_std
        Each value less its estimate from all other values, and that estimate's sd.
    influence
        How much each value moves the smoothed signal in its own cell.

    >>> result = smooth([1.0, 2.0, 9.0, 4.0], 1, 1, noise=1e-9, evolution=1, mean=0, covariance=1e6)
    >>> round(float(result.residuals[2]), 3)  # its neighbours imply 3
    6.0
    """

    states: Floats
    covariances: Floats
    log_likelihood: float
    residuals: Any
    residual_std: Any
    influence: Any
    _model: Any = field(repr=False)

    def dummy_log_likelihood(self) -> float:
        """The same likelihood, with zeros in the gaps and a dummy variable for each."""
        values, design, transition, *rest, covariance = self._model
        rows, series = np.nonzero(np.isnan(values))
        if len(rows) > MAX_DUMMIES:
            raise ValueError(f"{len(rows):,} gaps are past this form's limit of {MAX_DUMMIES:,}")
        kept, vague = split_prior(rest[0], rest[1], covariance)
        work = run(np.nan_to_num(values), design, transition, *rest, kept, with_states=False)
        (p, n), count = design.shape, len(rows)
        # The dummies go through the same filter, and their innovations explain the table's. So do
        # the directions of a vague prior, which unlike them have a prior of their own.
        states = np.hstack([np.zeros((n, count)), transition @ vague])
        rows, series = (np.pad(a, (0, vague.shape[1]), constant_values=-1) for a in (rows, series))
        products, slopes = np.diag(1.0 * (rows < 0)), np.zeros(len(rows))
        for t, saved in enumerate(work.whitened):
            error, root, loading, gain = np.split(saved, [1, 1 + p, 1 + p + n], axis=1)
            innovations = root[:, series] * (rows == t) - loading @ states
            states = transition @ (states + gain.T @ innovations)
            products += innovations.T @ innovations
            slopes += innovations.T @ error[:, 0]
        explained = slopes @ np.linalg.solve(products, slopes)
        logdet = np.linalg.slogdet(products).logabsdet - count * np.log(2 * np.pi)
        return float(work.likelihood[0] - (logdet - explained) / 2)


def smooth(
    table: object,
    design: ArrayLike,
    transition: ArrayLike,
    noise: ArrayLike,
    evolution: ArrayLike,
    mean: ArrayLike,
    covariance: ArrayLike,
) -> Smoothed:
    """Smooth y_t = design x_t + N(0, noise), x_t = transition x_{t-1} + N(0, evolution).

    `table` has a row for each y_t.
    `mean` and `covariance` are the prior of the state one step before the first row.

    >>> result = smooth([1.0, None, 3.0], 1, 1, noise=1e-9, evolution=1, mean=0, covariance=1e6)
    >>> result.states.round(3).ravel().tolist()
    [1.0, 2.0, 3.0]
    """
    source = Table(table)
    p, n = len(source.names), len(np.atleast_2d(transition))
    given = {
        "design": (design, (p, n)),
        "transition": (transition, (n, n)),
        "noise": (noise, (p, p)),
    }
    given |= {
        "evolution": (evolution, (n, n)),
        "mean": (mean, (1, n)),
        "covariance": (covariance, (n, n)),
    }
    matrices = []
    for name, (matrix, shape) in given.items():
        matrices.append(np.array(matrix, float, ndmin=2, order="C"))
        if matrices[-1].shape != shape or not np.isfinite(matrices[-1]).all():
            raise ValueError(f"{name} must be finite, with the shape {shape}")
        if name in ("noise", "evolution", "covariance"):
            check_covariance(matrices[-1], name, definite=False)
    model = (source.values.copy(), *matrices)
    kept, vague = split_prior(matrices[2], matrices[3], matrices[5])
    work = run(*model[:-1], kept, with_states=True)
    if vague.size:
        add_vague_prior(work, vague, *matrices[:4], kept)
    work.residuals[2] *= work.residuals[0]
    residuals, std, influence = map(source.like, work.residuals)
    likelihood = float(work.likelihood[0])
    return Smoothed(
        work.means[1:], work.covariances[1:], likelihood, residuals, std, influence, model
    )
