"""Weighing the candidates by their errors on hidden values, at each depth into a gap."""

from collections.abc import Sequence

import numpy as np

from ..._numerics.gaps import Estimate, beyond_ends
from ..._parts import Switch
from ..._types import Floats, Ints
from .. import shrinkage
from ..holdout import MIDDLES, Places

_SHRINKAGE = Switch("repair shrinkage")
_WEIGHTS = Switch("repair weights")
CLASSES = len(MIDDLES)
NEARNESS, OTHER_COMPANY = 0.08, 0.03  # how much a class counts in the next, and in its counterpart
SHARPNESS, POOLING = 16, 0.4


def combine(
    estimates: list[list[Estimate]], values: Floats, places: Sequence[Places], walk: int
) -> list[Estimate]:
    """For each table, the mixture of its candidates' estimates. `walk` is the place of that one."""
    weights = _weigh(estimates[0], values, places[0])
    shares = [_by_cell(weights, place) for place in places]
    # Past the last values of all series an autoregression runs free, which no holdout can score.
    shares[1][:, beyond_ends(values) & places[1].alone] = np.eye(len(shares[1]))[:, [walk]]
    return list(map(_mix, estimates, shares, places))


def _weigh(trials: list[Estimate], values: Floats, tried: Places) -> Floats:
    """[companies, classes, candidates, series]. All are shrunk toward the last, the line."""
    hidden = tried.cells
    rows, series = np.nonzero(hidden)
    truth, guesses = values[hidden], np.array([trial.mean[hidden] for trial in trials])
    p, line = values.shape[1], guesses[-1]
    gaps = tried.starts[hidden] * p + series
    weights = np.zeros((2, CLASSES, len(trials), p))
    for alone, depth in np.ndindex(2, CLASSES):
        nearness = NEARNESS ** np.abs(tried.depths[hidden] - depth)
        nearness *= np.where(tried.alone[rows, 0] == alone, 1.0, OTHER_COMPANY)
        shares = _shares(np.abs(guesses - truth) * nearness, series, nearness / (1 + 3 * depth), p)
        lead = (shares[:, series] * guesses).sum(axis=0) - line
        trust = shrinkage.by_series(truth - line, lead, nearness, gaps, p)
        trust = np.maximum(trust, not _SHRINKAGE)
        weights[alone, depth] = trust * shares
        weights[alone, depth, -1] += 1 - trust
    return weights


def _shares(errors: Floats, series: Ints, worth: Floats, p: int) -> Floats:
    """[candidates, series]. A series with few trials leans on the other series'."""
    sums = np.array([np.bincount(series, error, p) for error in errors]) + 1e-12
    shares, counts = sums / sums.sum(axis=0), np.bincount(series, worth, p)
    pooled = (shares @ counts + 1 / len(errors)) / (counts.sum() + 1)
    individual = (1 - POOLING) * counts / (counts + 20) + POOLING * counts / (counts + 500)
    weights: Floats = (individual * shares + (1 - individual) * pooled[:, None]) ** -SHARPNESS
    weights = weights if _WEIGHTS else np.ones_like(weights)
    weights /= weights.sum(axis=0)
    return weights


def _by_cell(table: Floats, at: Places) -> Floats:
    """From [companies, classes, ..., series] to [..., rows, series], with no steps in a gap."""
    lower = np.minimum(at.position.astype(int), CLASSES - 2)
    company, series = at.alone.astype(int), np.arange(lower.shape[1])
    near, far = (
        np.moveaxis(table[company, lower + k, ..., series], (0, 1), (-2, -1)) for k in (0, 1)
    )
    cells: Floats = near + (at.position - lower) * (far - near)
    return cells


def _mix(estimates: list[Estimate], shares: Floats, at: Places) -> Estimate:
    """Its draws are standard normal, with the shape of those of the candidate that weighs most."""
    means, stds = (np.stack([estimate[part] for estimate in estimates]) for part in (0, 1))
    mean, best = (shares * means).sum(axis=0), estimates[shares[:, at.cells].sum(axis=1).argmax()]
    variance = (shares * stds).sum(axis=0) ** 2 + (shares * (means - mean) ** 2).sum(axis=0)
    return Estimate(mean, np.sqrt(variance), (best.draws - best.mean) / (best.std + 1e-300))
