"""Weighing the candidates by their errors on hidden values, at each depth into a gap."""

from typing import NamedTuple

import numpy as np

from ... import _parts
from ..._numerics.gaps import Estimate, neighbours
from ..._types import Floats, Ints, Mask
from . import guard

DEPTHS = (1, 4, 16)  # cells up to these distances from a value, and beyond, are weighted apart
MIDDLES = (1, 2.6, 8, 28)
CLASSES = len(DEPTHS) + 1
NEARNESS, OTHER_COMPANY = 0.08, 0.03  # how much a class counts in the next, and in its counterpart
SHARPNESS, POOLING = 16, 0.4


class Places(NamedTuple):
    """Where each cell lies in its gap."""

    depths: Ints  # [rows, series] its class
    position: Floats  # [rows, series] the same, gliding from the middle of one class to the next
    alone: Mask  # [rows, 1] whether all series are missing in its row
    starts: Ints  # [rows, series] the row of the value before it


def places(missing: Mask) -> Places:
    rows, (before, after), never = np.c_[: len(missing)], neighbours(missing), len(missing)
    depth = np.minimum(
        np.where(before < 0, never, rows - before), np.where(after == never, never, after - rows)
    )
    position = np.interp(np.log(depth.clip(1)), np.log(MIDDLES), range(CLASSES))
    return Places(np.searchsorted(DEPTHS, depth), position, np.c_[missing.all(axis=1)], before)


def weigh(trials: list[Estimate], values: Floats, hidden: Mask, tried: Places) -> Floats:
    """[companies, classes, candidates, series]. The last candidate is the line."""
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
        trust = guard.trust(truth - line, lead, nearness, gaps, p)
        trust = np.maximum(trust, _parts.MUTED[_parts.REPAIR_TRUST])
        weights[alone, depth] = trust * shares
        weights[alone, depth, -1] += 1 - trust
    return weights


def _shares(errors: Floats, series: Ints, worth: Floats, p: int) -> Floats:
    """[candidates, series]. A series with few trials leans on the other series'."""
    sums = np.array([np.bincount(series, own, p) for own in errors]) + 1e-12
    shares, counts = sums / sums.sum(axis=0), np.bincount(series, worth, p)
    pooled = (shares @ counts + 1 / len(errors)) / (counts.sum() + 1)
    own = (1 - POOLING) * counts / (counts + 20) + POOLING * counts / (counts + 500)
    weights: Floats = (own * shares + (1 - own) * pooled[:, None]) ** -SHARPNESS
    weights = np.ones_like(weights) if _parts.MUTED[_parts.REPAIR_WEIGHTS] else weights
    weights /= weights.sum(axis=0)
    return weights


def by_cell(table: Floats, at: Places) -> Floats:
    """From [companies, classes, ..., series] to [..., rows, series], with no steps in a gap."""
    lower = np.minimum(at.position.astype(int), CLASSES - 2)
    company, series = at.alone.astype(int), np.arange(lower.shape[1])
    near, far = (
        np.moveaxis(table[company, lower + k, ..., series], (0, 1), (-2, -1)) for k in (0, 1)
    )
    cells: Floats = near + (at.position - lower) * (far - near)
    return cells


def mix(estimates: list[Estimate], shares: Floats) -> tuple[Floats, Floats]:
    means, stds = (np.stack([estimate[part] for estimate in estimates]) for part in (0, 1))
    mean = (shares * means).sum(axis=0)
    discord = (shares * (means - mean) ** 2).sum(axis=0)
    return mean, np.sqrt((shares * stds).sum(axis=0) ** 2 + discord)
