"""Smoothing in a given state-space model, by skipping gaps or by dummy variables (Proietti)."""

import numpy as np

from ..._jit import pin
from ..._types import Floats
from . import smoother as kernels

VAGUE = 1e4  # a prior this many times the noise would cost the filter its precision


def split_prior(noise: Floats, evolution: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The part of the prior that the filter can bear, and L with L L' the rest, if there is any."""
    usual, largest = max(noise.max(), evolution.max()), covariance.max()
    if not largest > VAGUE * usual > 0:
        return covariance, covariance[:, :0]
    scale = np.sqrt(np.where(covariance.diagonal() > 0, covariance.diagonal(), 1.0))
    sizes, directions = np.linalg.eigh(covariance / scale / scale[:, None])
    root = (scale[:, None] * directions * np.sqrt(np.maximum(sizes, 0.0)))[:, sizes > 0]
    return covariance * (usual / largest), root * np.sqrt(1 - usual / largest)


def add_vague_prior(work: kernels.Smoother, vague: Floats, *model: Floats) -> None:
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
    offset = (
        -(work.whitened[:, :, 0].ravel() @ left[: len(innovations)]) * sizes / np.hypot(1, sizes)
    )
    work.likelihood[0] += (offset @ offset - np.log1p(sizes**2).sum()) / 2
    effects = np.stack([each.means for each in passes], axis=-1) @ root
    work.means[:] += effects @ offset
    work.covariances[:] += effects @ effects.transpose(0, 2, 1)
    # u and M of the deletions. The influence is the residual times the leverage, 1 - (V M)_jj.
    precision = work.residuals[1] ** -2.0
    moves = np.nan_to_num(np.stack([each.residuals[0] * precision for each in passes], -1)) @ root
    u = work.residuals[0] * precision + moves @ offset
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
