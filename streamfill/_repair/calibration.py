"""How far the truth lies below and above an estimate, from the errors on hidden values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._numerics.gaps import Estimate
from .._parts import Switch
from .._types import Array, Floats, Ints, Mask
from .holdout import Places

_CLASSES = Switch("repair classes")
_QUANTILES = Switch("repair quantiles")
_UPPER = np.array([0.75, 0.9, 0.975, 0.995, 0.9995])
CHANCES = np.r_[1 - _UPPER[::-1], _UPPER]  # of the quantiles that are learned
SCORES: Floats = special.ndtri(CHANCES)  # the normal's
HALF_WIDTH = float(special.ndtri(0.975))
_OF_INTERVAL = np.isclose(np.abs(SCORES), HALF_WIDTH)

UNTRIED = 1.1  # times the model's sd, where nothing could be hidden
LEAST, MOST = 0.02, 20.0  # factors on a quantile
OVERALL, BY_CLASS = 1.5, 5.0  # errors beyond a quantile, at which they count as much as its prior
DOUBT = 13  # gaps


class Classes(NamedTuple):
    """A way to sort cells, such as by series. A real cell may lie between two classes."""

    tried: Ints
    wanted: Floats | Ints


class Skewed(NamedTuple):
    """An estimate whose errors need not be normal."""

    mean: Floats  # a whole table
    cells: Mask  # which are estimates
    known: Floats  # [quantiles, cells] of the errors
    shapes: Floats  # [draws, cells] standard normal, and alike within a gap

    def paths(self, score: float, strata: Floats) -> tuple[Floats, Floats]:
        """The mean, the ends that are as rare as this normal score, the draws and the strata.

        And the sd, which is that of a normal distribution whose 95% interval is as wide.
        """
        drawn, std = 3 + len(self.shapes), np.zeros_like(self.mean)
        paths = np.repeat(self.mean[None], drawn + len(strata), 0)
        paths[1:3, self.cells] += at(self.known, np.c_[[-score, score]])
        paths[3:drawn, self.cells] += at(self.known, self.shapes)
        paths[drawn:, self.cells] += at(self.known, strata[:, None])
        std[self.cells] = half_width(self.known) / HALF_WIDTH
        return paths, std


def calibrate(mixtures: list[Estimate], values: Floats, places: Sequence[Places]) -> Skewed:
    """Each argument but the `values` is for the holdout, and then for the real gaps."""
    (trial, final), (tried, wanted), p = mixtures, places, values.shape[1]
    hidden, missing = tried.cells, wanted.cells
    errors = (values - trial.mean)[hidden] / (trial.std[hidden] + 1e-9)
    # A blackout is one event, however many series it hides.
    events = (tried.starts * p + np.where(tried.alone, 0, np.arange(p)))[hidden]
    (rows, series), (real_rows, real_series) = np.nonzero(hidden), np.nonzero(missing)
    sortings = [
        Classes(tried.depths[hidden], wanted.position[missing]),
        Classes(1 * tried.alone[rows, 0], 1 * wanted.alone[real_rows, 0]),
        _thirds(trial.mean[hidden], final.mean[missing]),
        Classes(series, real_series),
    ]
    sortings = sortings if _CLASSES else []
    known = quantiles(errors, np.unique(events, return_inverse=True)[1], sortings)
    known = known if _QUANTILES else SCORES[:, None]
    return Skewed(final.mean, missing, known * final.std[missing], final.draws[:, missing])


def _thirds(tried: Floats, wanted: Floats) -> Classes:
    middles = np.quantile(tried, [1 / 6, 1 / 2, 5 / 6]) if len(tried) else np.arange(3.0)
    ranks = np.interp(tried, middles, range(3)).round().astype(int)
    return Classes(ranks, np.interp(wanted, middles, range(3)))


def quantiles(errors: Floats, gaps: Ints, sortings: Sequence[Classes] = ()) -> Floats:
    """[quantiles, real cells], in the units of the `errors`, which are standardised.

    They are those of all errors, times a factor for the cell's class in each sorting. `gaps` tells
    which errors are from one gap. Those go together, and count for less than their number.
    """
    worth = np.bincount(gaps)[gaps] ** -0.5
    scores: Array = SCORES[:, None]
    overall = scores * _factors(errors / scores, worth, UNTRIED, OVERALL)
    # A few gaps seldom show how large errors can be.
    ratios, found = errors / overall, overall * (1 + DOUBT / (len(np.unique(gaps)) + 10))
    for tried, wanted in sortings:
        count = int(max(tried.max(initial=0), wanted.max())) + 1
        members = [tried == each for each in range(count)]
        factors = np.hstack(
            [_factors(ratios[:, member], worth[member], 1, BY_CLASS) for member in members]
        )
        ratios /= factors[:, tried]
        found = found * np.array([np.interp(wanted, range(count), f) for f in factors])
    lower, upper = np.split(found, 2)
    return np.vstack([np.minimum.accumulate(lower[::-1])[::-1], np.maximum.accumulate(upper)])


def _factors(ratios: Array, worth: Array, prior: float, needed: float) -> Floats:
    """[quantiles, 1]: what each must be multiplied by, given the errors' ratios to it.

    Where few errors lie beyond a quantile, it leans on the factor that the 95% interval needs as a
    whole, and that leans on the prior.
    """
    if ratios.shape[1] <= 10:
        return np.full((len(SCORES), 1), prior, float)

    def shrunk(measured: Floats, beyond: Floats, toward: Floats | float) -> Floats:
        ranks = np.arange(1, measured.shape[1] + 1) / (measured.shape[1] + 1)  # Weibull's
        each = zip(1 - beyond, np.sort(measured), strict=True)
        found = np.clip([np.interp(rank, ranks, ordered) for rank, ordered in each], LEAST, MOST)
        factors: Floats = toward + (found - toward) / (1 + needed / (beyond * worth.sum()))
        return factors

    whole = shrunk(ratios[_OF_INTERVAL].max(axis=0, keepdims=True), np.array([0.05]), prior)
    return shrunk(ratios, np.minimum(CHANCES, 1 - CHANCES), whole)[:, None]


def widened(known: Floats, added: Floats, least: Floats) -> Floats:
    """The quantiles with a normal error of sd `added`, and no closer than those of sd `least`."""
    scores = SCORES[:, None]
    sizes = np.maximum(np.hypot(known, scores * added), np.abs(scores) * least)
    quantiles: Floats = np.copysign(sizes, scores)
    return quantiles


def half_width(known: Floats) -> Floats:
    """Of the 95% interval."""
    lower, upper = known[_OF_INTERVAL]
    width: Floats = (upper - lower) / 2
    return width


def at(known: Floats, scores: Floats) -> Floats:
    """[paths, cells]: the errors that are as rare as these normal scores, [paths, cells or 1].

    They are linear in the score between the `known` quantiles, through 0, and beyond the last.
    """
    middle = len(SCORES) // 2
    knots, known = np.insert(SCORES, middle, 0.0), np.insert(known, middle, 0.0, axis=0)
    left = (np.searchsorted(knots, scores) - 1).clip(0, len(knots) - 2)
    low, high = (np.take_along_axis(known, left + side, axis=0) for side in (0, 1))
    errors: Floats = low + (high - low) * (scores - knots[left]) / np.diff(knots)[left]
    return errors
