"""Smoothing in a given state-space model, by skipping gaps or by dummy variables (Proietti)."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._api.frames.table import Table
from ..._dlm.components import check_covariance
from ..._jit import pin
from ..._types import Floats
from . import smoother as kernels

MAX_DUMMIES = 2_000
VAGUE = 1e4  # a prior this many times the noise would cost the filter its precision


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
        values, design, transition, *rest, covariance = self._model
        rows, series = np.nonzero(np.isnan(values))
        if len(rows) > MAX_DUMMIES:
            raise ValueError(f"{len(rows):,} gaps are past this form's limit of {MAX_DUMMIES:,}")
        kept, vague = _split_prior(rest[0], rest[1], covariance)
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
    kept, vague = _split_prior(matrices[2], matrices[3], matrices[5])
    work = run(*model[:-1], kept, with_states=True)
    if vague.size:
        _add_vague_prior(work, vague, *matrices[:4], kept)
    work.residuals[2] *= work.residuals[0]
    residuals, std, influence = map(source.like, work.residuals)
    likelihood = float(work.likelihood[0])
    return Smoothed(
        work.means[1:], work.covariances[1:], likelihood, residuals, std, influence, model
    )


def _split_prior(noise: Floats, evolution: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The part of the prior that the filter can bear, and L with L L' the rest, if there is any."""
    usual, largest = max(noise.max(), evolution.max()), covariance.max()
    if not largest > VAGUE * usual > 0:
        return covariance, covariance[:, :0]
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
    sizes, directions = np.linalg.eigh(covariance / scale / scale[:, None])
    root = (scale[:, None] * directions * np.sqrt(np.maximum(sizes, 0.0)))[:, sizes > 0]
    return covariance * (usual / largest), root * np.sqrt(1 - usual / largest)


def _add_vague_prior(work: kernels.Smoother, vague: Floats, *model: Floats) -> None:
    """Let the prior mean be off by L d, with d standard normal (de Jong's augmented filter).

    All that the smoother gives is linear in d. A pass over zeros shows the effect of each of its
    entries, and least squares on the innovations gives its posterior, with no large differences.
    """
    *matrices, kept = model
    noise, zeros = matrices[2], work.values * 0
    passes = [run(zeros, *matrices, mean, kept, with_states=True) for mean in vague.T]
    innovations = np.column_stack([each.whitened[:, :, 0].ravel() for each in passes])
    padded = np.vstack([innovations, np.zeros((len(passes),) * 2)])
    left, sizes, right = np.linalg.svd(padded, full_matrices=False)
    root = right.T / np.hypot(1.0, sizes)  # of the posterior covariance of d
    shift = (
        -(work.whitened[:, :, 0].ravel() @ left[: len(innovations)]) * sizes / np.hypot(1, sizes)
    )
    work.likelihood[0] += (shift @ shift - np.log1p(sizes**2).sum()) / 2
    effects = np.stack([each.means for each in passes], axis=-1) @ root
    work.means[:] += effects @ shift
    work.covariances[:] += effects @ effects.transpose(0, 2, 1)
    # u and M of the deletions. The influence is the residual times the leverage, 1 - (V M)_jj.
    precision = work.residuals[1] ** -2.0
    moves = np.nan_to_num(np.stack([each.residuals[0] * precision for each in passes], -1)) @ root
    u = work.residuals[0] * precision + moves @ shift
    precision -= (moves**2).sum(axis=-1)
    precision[~(precision > 0)] = np.nan
    work.residuals[2] += (noise @ moves * moves).sum(axis=-1)
    work.residuals[:2] = u / precision, precision**-0.5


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
