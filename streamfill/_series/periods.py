"""Finding the period of a feed in a record of its changes."""

import functools
import itertools

import numpy as np

from .._numerics.gaps import median, quantiles
from .._types import Floats

ROWS, CHANNELS = 1024, 4
REVIEWS = (96, 192, 384, 768, ROWS)  # rows of the record at which it is searched
LONGEST_LAG = 48  # steps by which one series may lead another, short of a cycle
WIDEST_ROW = 32  # steps; a full record halves its resolution, until this

_PADDING = 16
_HARMONICS = 12
_MULTIPLES = (2, 3, 4)  # of a found period, that may be the real one
_CYCLES = 2.9  # that the record must hold
_EVIDENCE = 14.0  # a score that noise alone rarely reaches
_WEEK_IN_MINUTES = 7 * 24 * 60


def find_period(changes: Floats, steps_per_row: int, current: float | None) -> float | None:
    """The period in steps: `current`, unless the record clearly speaks for another or for none.

    A candidate scores the power at its harmonics, over the power around each, less a price for
    each harmonic. So it beats its fractions, which miss some, and its multiples, which waste some.
    """
    power = _whitened_power(changes)
    if power is None:
        return current
    longest = len(changes) / _CYCLES
    fine = 1 / np.arange(1 / longest, 0.5, 1 / (_PADDING * len(changes)))
    whole = np.arange(2 * steps_per_row, longest * steps_per_row).round()
    candidates = np.concatenate([[current or 2.0 * steps_per_row], whole, fine * steps_per_row])
    scores = _scores(power, candidates / steps_per_row)
    # Whole periods are likelier than others, and those that divide a week in minutes more so.
    favour = 1.0 + 0.15 * (candidates % 1 == 0) + 0.15 * (_WEEK_IN_MINUTES % candidates == 0)
    best = int(np.argmax(scores * favour))
    if candidates[strongest := int(np.argmax(scores))] < 0.6 * candidates[best]:
        best = strongest  # being whole is no reason to take a multiple
    if scores[best] < _EVIDENCE:
        testable = current and 4 * steps_per_row - 2 <= current <= longest * steps_per_row
        return None if testable and scores[0] < _EVIDENCE / 3 else current
    if current is not None:
        cycles = len(changes) * steps_per_row / current
        ratio = max(current, candidates[best]) / min(current, candidates[best])
        related = round(ratio) > 1 and abs(ratio / round(ratio) - 1) < 0.02
        visible = cycles >= _CYCLES and current >= 4 * steps_per_row - 2
        beaten = scores[best] * favour[best] > (1.5 if related else 1.2) * scores[0] * favour[0]
        if not beaten or (not visible and (related or cycles >= _CYCLES)):
            if not visible:
                return current
            best = 0
    period = float(candidates[best])
    return period * _cycles_in_one(changes, period / steps_per_row, scores[best])


def _cycles_in_one(changes: Floats, rows: float, score: float) -> int:
    """A day with two peaks looks most like half a day. It shows in the harmonics between.

    The cycle of so many rows is taken out first, since its side lobes would hide them. So would
    the first changes, whose scale was not known yet, but for the taper.
    """
    harmonics = np.arange(1, _HARMONICS + 1)
    first = np.exp(2j * np.pi / rows * np.arange(len(changes)))
    turns = np.cumprod(np.tile(np.c_[first], (harmonics <= rows / 2).sum()), axis=1)
    taper = np.sin(np.linspace(0, np.pi, len(changes)))[:, None]
    waves, changes = taper * turns.view(float), taper * changes
    slopes = np.linalg.solve(waves.T @ waves + 1e-9 * np.eye(waves.shape[1]), waves.T @ changes)
    rest = changes - waves @ slopes
    if (power := _whitened_power(rest)) is None or rest.var() < 1e-6 * changes.var():
        return 1
    for multiple in (m for m in _MULTIPLES if 2 * _CYCLES * m * rows <= len(changes)):
        frequencies = harmonics[harmonics % multiple > 0] / (multiple * rows)
        gains = _gains(power, frequencies[None])[0]
        # Two must stand out, or a cycle of another length could pass for one of them.
        needed = max(1.5 * _EVIDENCE, score / 30)
        if np.sort(gains)[-2] > _EVIDENCE / 2 and gains.cumsum().max() > needed:
            return multiple
    return 1


def _whitened_power(changes: Floats) -> Floats | None:
    """The periodogram over its local median, scaled so that noise has mean 0 and sd about 1."""
    centred = changes - changes.mean(axis=0)
    centred = centred[:, np.abs(centred).max(axis=0) > 0]
    if not centred.size:
        return None
    rows = len(centred)
    spectrum = np.fft.rfft(np.ascontiguousarray(centred.T), _PADDING * rows)
    power = spectrum.real**2 + spectrum.imag**2
    plain = power.T[_PADDING::_PADDING]
    edges = np.unique(np.geomspace(1, len(plain), 14).astype(int))
    bands = [plain[max(0, edge - max(4, edge // 2)) : edge + max(6, edge // 2)] for edge in edges]
    medians = np.log(np.array(list(map(median, bands))) + 1e-9 * plain.mean(axis=0))
    places = np.log(np.maximum(np.arange(power.shape[1]) / _PADDING, 1))
    floor = np.exp([np.interp(places, np.log(edges), column) for column in medians.T])
    ratio = (power / floor).mean(axis=0) * np.log(2)
    # Channels of related series are not independent, so the spread of noise is measured.
    spread = max(2 * (float(np.subtract(*quantiles(ratio, 0.75, 0.5)))), 0.5)
    whitened: Floats = (ratio - 1) / spread
    return whitened


def _scores(power: Floats, periods: Floats) -> Floats:
    gains = _gains(power, np.c_[1 : _HARMONICS + 1] / periods)
    best: Floats = functools.reduce(np.maximum, itertools.accumulate(gains))
    return best


def _gains(power: Floats, frequencies: Floats) -> Floats:
    bins = (frequencies * (2 * (len(power) - 1)) + 0.5).astype(int)
    # One towering peak must not drown the rest, nor its side lobes pass for harmonics.
    heights = np.where(power > 25, 10 * np.sqrt(np.abs(power)) - 25, power).take(bins, mode="clip")
    heights -= 2.5 + 0.02 * heights.max()
    heights *= frequencies <= 0.5
    return heights
