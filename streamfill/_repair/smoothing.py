"""Smoothing in a given state-space model, by skipping gaps or by dummy variables (Proietti)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._kernels.pinned import pin
from .._kernels.repair import smoother as kernels
from .._models.components import check_covariance
from .._tables import Table
from .._types import Floats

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
        values, design, transition, *rest = self._model
        rows, series = np.nonzero(np.isnan(values))
        if len(rows) > MAX_DUMMIES:
            raise ValueError(f"{len(rows):,} gaps are past this form's limit of {MAX_DUMMIES:,}")
        work = run(np.nan_to_num(values), design, transition, *rest, with_states=False)
        (p, n), count = design.shape, len(rows)
        # The dummies go through the same filter, and their innovations explain the table's.
        states, products, slopes = np.zeros((n, count)), np.zeros((count, count)), np.zeros(count)
        for t, saved in enumerate(work.whitened):
            error, root, loading, gain = np.split(saved, [1, 1 + p, 1 + p + n], axis=1)
            innovations = root[:, series] * (rows == t) - loading @ states
            states = transition @ (states + gain.T @ innovations)
            products += innovations.T @ innovations
            slopes += innovations.T @ error[:, 0]
        explained = slopes @ np.linalg.solve(products, slopes)
        logdet = np.linalg.slogdet(products / (2 * np.pi)).logabsdet
        return float(work.likelihood[0] - (logdet - explained) / 2)


def smooth(
    table: Any, design: Any, transition: Any, noise: Any, evolution: Any, mean: Any, covariance: Any
) -> Smoothed:
    """Smooth y_t = design x_t + N(0, noise), x_t = transition x_{t-1} + N(0, evolution).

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
    work = run(*model, with_states=True)
    residuals, std, influence = map(source.like, work.residuals)
    likelihood = float(work.likelihood[0])
    return Smoothed(
        work.means[1:], work.covariances[1:], likelihood, residuals, std, influence, model
    )


def run(values: Floats, *model: Floats, with_states: bool) -> kernels.Smoother:
    design, transition, noise, evolution, mean, covariance = model
    rows, (p, n) = len(values), design.shape
    most = max(p, n)
    work = kernels.Smoother(
        values=np.ascontiguousarray(values),
        design=design,
        transposed=transition.T.copy(),
        noise=noise,
        evolution=evolution,
        with_states=with_states,
        means=np.zeros((rows + 1, n)),
        covariances=np.zeros((rows + 1, n, n)),
        whitened=np.zeros((rows, p, 1 + p + 2 * n)),
        likelihood=np.zeros(1),
        residuals=np.full((3, rows, p), np.nan),
        observed=np.zeros(p, np.int64),
        panel=np.zeros((most, 4 * most + 1)),
        squares=np.zeros((6, most, most)),
        vectors=np.zeros((3, most)),
    )
    work.means[0], work.covariances[0] = mean, covariance
    kernels.smooth(pin(work))
    return work
