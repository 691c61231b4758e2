"""The cycles of a table: waves, profiles, and the times at which a series rests."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._jit import WIDTH, load, parallel_entry, splat, store
from ..._numerics.gaps import blurred, interpolated, neighbours, quantiles
from ..._parts import Switch
from ..._series.kinds.gauge import CHANCE, RESTLESS
from ..._time.closures import closed_steps
from ..._time.cycles import is_whole_days, with_week
from ..._types import Floats, Ints, Mask

_REST = Switch("repair rest")
CYCLES, FADE = 14, 0.9  # on each side, in a profile; and how their weights fall
PROFILE_LAG = 6  # rows, of the moves by which a profile is judged
SHARP, USUAL = 4.0, 0.6  # times a large departure from the level; and the share of cycles with one
UNSEEN = 0.02  # the weight of the straight line, which keeps waves calm where nothing was read


@dataclass(frozen=True)
class Seasons:
    """Periods in rows. Those of whole days follow the local clock, if the rows have one."""

    periods: Sequence[float] = ()
    day: float = 0.0  # in rows
    ahead: Floats | None = None  # [rows] by how many rows daylight saving has moved that clock

    def clock(self, period: float, rows: int) -> Floats:
        steps = np.arange(rows, dtype=float)
        if self.ahead is not None and self.day and is_whole_days(period, self.day):
            steps += self.ahead
        return steps

    def waves(self, period: float, rows: int, harmonics: int) -> Floats:
        """[rows, 2 harmonics]; none, unless the rows hold the period twice."""
        count = min(harmonics, int(period / 2)) if rows >= 2 * period else 0
        angles = np.outer(self.clock(period, rows), 2 * np.pi / period * np.arange(1, count + 1))
        return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(rows, -1)

    def mean_and_waves(self, values: Floats) -> Floats:
        """Each series' mean and seasonal waves. The waves are fitted around its moving level."""
        rows, filled, fitted = len(values), interpolated(values), np.zeros_like(values)
        design = np.hstack([fitted[:, :0], *(self.waves(p, rows, 4) for p in self.periods)])
        if not design.size:
            return np.tile(filled.mean(axis=0), (rows, 1))
        missing, whole = np.isnan(values), design.T @ design + 2 * np.eye(design.shape[1])
        unseen = (design[gaps] for gaps in missing.T)
        ridges = np.array([whole - (1 - UNSEEN) * (part.T @ part) for part in unseen])
        for _ in range(2):  # a line through a long gap misleads the first
            level = blurred(filled, min(round(max(self.periods)), rows // 2))
            targets = ((filled - level) * np.where(missing, UNSEEN, 1.0)).T @ design
            fitted = design @ np.linalg.solve(ridges, targets[..., None])[..., 0].T
            filled = fitted + interpolated(values - fitted)
        fitted += (filled - fitted).mean(axis=0)
        return fitted

    def profile(self, values: Floats, period: float) -> Floats:
        """What each series did around its level at the same phase of the other cycles nearby."""
        local = np.c_[values - blurred(values, round(period)), np.ones(len(values))]
        sums = self._other_cycles(local, period, FADE)
        return sums[:, :-1] / (sums[:, -1:] + 1e-9)

    def mean_and_shapes(self, values: Floats) -> Floats:
        """The mean and the waves; and what the profiles add, as far as the readings bear it out."""
        fitted = self.mean_and_waves(values)
        for period in (period for period in self.periods if len(values) >= 3 * period):
            left, lag = values - fitted, int(np.clip(period / 4, 1, PROFILE_LAG))
            profile = self.profile(interpolated(left), period)
            moves = left[lag:] - left[:-lag]
            implied = np.where(np.isnan(moves), 0.0, profile[lag:] - profile[:-lag])
            slopes = np.nansum(moves * implied, axis=0) / ((implied**2).sum(axis=0) + 1e-12)
            fitted += profile * slopes.clip(0.0, 1.0)
        return fitted

    def peaks(self, values: Floats) -> Floats:
        """The height of a spike that comes in cycle after cycle, as a nightly job's does; or 0.

        A model that gives wild values little weight would never learn it.
        """
        rows, found = len(values), np.zeros_like(values)
        if not self.periods or rows < 4 * self.periods[0]:
            return found
        line = np.pad(interpolated(values), ((3, 3), (0, 0)), "edge")
        excess = values - np.sort(sliding_window_view(line, 7, axis=0))[..., 3]
        sizes = np.abs(np.nan_to_num(excess))
        sharp = sizes > np.maximum(SHARP * quantiles(sizes, 0.9)[0], 1.0)
        for period in with_week(self.periods):
            phases = (self.clock(period, rows) % period).astype(int)
            cells, counts = np.unique(
                np.c_[phases[sharp.nonzero()[0]], sharp.nonzero()[1]], axis=0, return_counts=True
            )
            for phase, j in cells[counts >= max(3, rows / period / 3)]:
                due = np.flatnonzero((phases == phase) & (found[:, j] == 0))
                heights = excess[due, j][~np.isnan(excess[due, j])]
                if len(heights) and sharp[due, j].sum() > USUAL * len(heights):
                    found[due, j] = np.median(heights)
        return found

    def closed(self, read: Mask) -> Mask:
        """The cells at times of the day or the week at which their series is never read."""
        rows, found = len(read), np.zeros_like(read)
        periods = [self.day, 7 * self.day] if self.day >= 1 else with_week(self.periods[:1])
        if cycles := [round(p) for p in periods if 2 <= p <= rows / 2 and abs(p - round(p)) < 1e-6]:
            ticks = self.clock(cycles[0], rows).round().astype(np.int64)
            for j in np.flatnonzero(~read.all(axis=0)):
                found[:, j] = closed_steps(ticks, read[:, j], cycles)
        return found

    def at_rest(self, readings: Floats, floors: Floats) -> Mask:
        """The gaps at phases where a series lies on its floor cycle after cycle, as at night."""
        on, off = readings == floors, readings > floors
        if not (self.periods and on.any()) or not _REST:
            return np.zeros(on.shape, bool)
        rests, stirs = (
            self._other_cycles(m.astype(float), self.periods[0], 1.0) for m in (on, off)
        )
        share = on.sum(axis=0) / np.maximum((on | off).sum(axis=0), 1)
        expected = (stirs == 0) & (rests >= 3) & (share**rests < CHANCE)
        reliable = (expected & off).sum(axis=0) <= RESTLESS * (expected & on).sum(axis=0)
        awake = np.vstack([expected & off, np.zeros_like(on[:1])])
        for side in neighbours(np.isnan(readings)):
            expected &= ~np.take_along_axis(awake, side, axis=0)
        resting: Mask = expected & reliable
        return resting

    def _other_cycles(self, table: Floats, period: float, fade: float) -> Floats:
        clock = self.clock(period, len(table))
        places = (clock - clock.min()).round().astype(np.int64)
        local, sums = np.zeros((places.max() + 1, table.shape[1])), np.empty(table.shape)
        local[places] = table
        shifts = (period * np.arange(CYCLES, 0, -1)).round().astype(np.int64)
        _add_shifted(local, places, shifts, fade, sums)
        return sums


@parallel_entry
def _add_shifted(table: Floats, rows: Ints, shifts: Ints, fade: float, sums: Floats) -> None:
    """Around each of these rows, to both sides. The farthest shift comes first, and fades most."""
    for t in range(rows.size):
        for j in range(0, table.shape[1], WIDTH):
            total = splat(0.0)
            for shift in shifts:
                if rows[t] >= shift:
                    total += load(table, rows[t] - shift, j)
                if rows[t] + shift < table.shape[0]:
                    total += load(table, rows[t] + shift, j)
                total *= fade
            store(sums, t, j, total)
