"""The `auto` repair: several candidates, weighted by their errors on values hidden from them."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from ... import _parts
from ..._numerics.gaps import beyond_ends
from ..._types import Floats, Mask
from ..candidates import proposals
from ..candidates.seasons import Seasons
from . import calibration, guard, second_stage, weighing
from .holdout import hide
from .surroundings import describe
from .weighing import Places


def repair(
    values: Floats, judged: Mask, seasons: Seasons, draws: int, random: Generator
) -> calibration.Skewed:
    """The series that are not `judged` only help the others, and their own estimates are rough."""
    missing, outer = np.isnan(values), beyond_ends(values)
    hidden = hide(missing, judged)
    seen = np.where(hidden, np.nan, values)
    (trials, finals), models = proposals.estimates([seen, values], judged, seasons, draws, random)
    tried, wanted = weighing.places(missing | hidden), weighing.places(missing)
    weights = weighing.weigh(trials, values, hidden, tried)
    trial = weighing.mix(trials, weighing.by_cell(weights, tried))
    shares = weighing.by_cell(weights, wanted)
    # Past the last values of all series, an autoregression runs free, which is never rehearsed.
    adrift, walk = outer & wanted.alone, models - 1
    shares[walk, adrift] += shares[:walk, adrift].sum(axis=0)
    shares[:walk, adrift] = 0.0
    mixed, std = weighing.mix(finals, shares)

    spread, starts, inner = trial[1][hidden] + 1e-9, tried.starts[hidden], missing & ~outer
    errors = (values - trial[0])[hidden] / spread
    if second_stage.has_enough(starts) and not _parts.MUTED[_parts.REPAIR_NETWORK]:
        examples = describe(seen, hidden, trials, trial, seasons.periods)
        asked = describe(values, inner, finals, (mixed, std), seasons.periods)
        rehearsed, moves = second_stage.moves(examples, errors, spread, starts, asked)
        errors -= rehearsed
        mixed[inner] += moves * std[inner]
    mean = mixed if _parts.MUTED[_parts.REPAIR_CALMING] else guard.calmed(mixed, values)
    if not _parts.MUTED[_parts.REPAIR_REACH]:
        mean = guard.within_reach(mean, values, seasons.periods)

    # A blackout is one event, however many series it hides.
    whose = np.where(tried.alone, 0, np.arange(len(judged)))[hidden]
    gaps = np.unique(starts * len(judged) + whose, return_inverse=True)[1]
    sortings = _sortings((hidden, missing), (tried, wanted), (trial, (mean, std)))
    known = calibration.quantiles(
        errors, gaps, [] if _parts.MUTED[_parts.REPAIR_CLASSES] else sortings
    )
    known = (calibration.SCORES[:, None] if _parts.MUTED[_parts.REPAIR_QUANTILES] else known) * std[
        missing
    ]
    withheld, least = (mixed - mean)[missing], seasons.unread_spread(values)[missing]
    # The draws have the shape of the best model's.
    best = finals[int(shares[:models, missing].sum(axis=1).argmax())]
    shapes = (best.draws - best.mean)[:, missing] / (best.std[missing] + 1e-300)
    return calibration.Skewed(
        mean, missing, calibration.widened(known, withheld / 2, least), shapes
    )


def _sortings(
    cells: Sequence[Mask], places: Sequence[Places], mixtures: Sequence[tuple[Floats, Floats]]
) -> list[calibration.Classes]:
    """By depth, company, unrest, level and series. Each argument is for hidden and real cells."""
    (hidden, missing), (tried, wanted) = cells, places
    rows, series = zip(*map(np.nonzero, cells), strict=True)
    means = [mean[at] for (mean, _), at in zip(mixtures, cells, strict=True)]
    sizes = [np.log(std[at] + 1e-9) for (_, std), at in zip(mixtures, cells, strict=True)]
    usual = np.bincount(series[0], sizes[0], hidden.shape[1]) / hidden.sum(axis=0).clip(1)
    return [
        calibration.Classes(tried.depths[hidden], wanted.position[missing]),
        calibration.Classes(1 * tried.alone[rows[0], 0], 1 * wanted.alone[rows[1], 0]),
        _thirds(sizes[0] - usual[series[0]], sizes[1] - usual[series[1]]),
        _thirds(*means),
        calibration.Classes(*series),
    ]


def _thirds(tried: Floats, wanted: Floats) -> calibration.Classes:
    middles = np.quantile(tried, [1 / 6, 1 / 2, 5 / 6]) if len(tried) else np.arange(3.0)
    ranks = np.interp(tried, middles, range(3)).round().astype(int)
    return calibration.Classes(ranks, np.interp(wanted, middles, range(3)))
