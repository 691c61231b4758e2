"""The steps around a stream's largest gaps, kept in bounded memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamfill._numerics.gaps import runs_of
from streamfill._time.stamps import Stamps
from streamfill._time.times import Time
from streamfill._types import Floats

MOST, MOST_OF_ONE = 6, 2  # gaps; of one series, as long as others have any
KEPT, CONTEXT, WIDEST = 1_500, 24, 200  # steps that wait; and the fewest and most beside a gap
FILL = 1  # the layer that marks a gap, of those that are kept


class CloseUp(NamedTuple):
    steps: int
    series: int
    start: Time
    cut: bool  # whether it began before what was kept
    times: list[Time]
    layers: Floats  # [steps, layers]


class CloseUps:
    def __init__(self, layers: int, kept_layers: int) -> None:
        self._layers, self._steps = layers, np.empty((0, kept_layers, 0))
        self._times, self._searched, self._dropped = Stamps.of([]), 0, False
        self._found: list[CloseUp] = []

    def add(self, times: Sequence[Time] | Stamps, steps: Floats) -> None:
        """`steps` is [steps, layers, series]."""
        more = steps.shape[2] - self._steps.shape[2]
        before = np.pad(self._steps, ((0, 0), (0, 0), (0, more)), constant_values=np.nan)
        self._steps = np.concatenate([before, steps[:, : before.shape[1]]])
        stamps = times if isinstance(times, Stamps) else Stamps.of(times)
        self._times = Stamps.joined([self._times, stamps])
        self._search(len(self._steps) - WIDEST)
        if (old := len(self._steps) - KEPT) > 0:
            self._steps, self._times = self._steps[old:].copy(), self._times.take(slice(old, None))
            self._searched, self._dropped = self._searched - old, True

    def largest(self) -> list[CloseUp]:
        self._search(len(self._steps))
        return self._found

    def _search(self, until: int) -> None:
        """Among the gaps that end up to there."""
        for j in range(self._steps.shape[2]):
            starts, stops = runs_of(~np.isnan(self._steps[:, FILL, j]))
            lengths = (stops - starts) * ((self._searched < stops) & (stops <= until))
            for k in np.argsort(-lengths, kind="stable")[:MOST]:
                if lengths[k] and self._ranked(lengths[k], j) < MOST:
                    self._found.append(self._close_up(j, int(starts[k]), int(stops[k])))
            found = sorted(self._found, key=lambda gap: -gap.steps)
            turns = [sum(g.series == gap.series for g in found[:k]) for k, gap in enumerate(found)]
            order = np.argsort(np.array(turns) >= MOST_OF_ONE, kind="stable")
            self._found = [found[k] for k in order[:MOST]]
        self._searched = max(self._searched, until)

    def _ranked(self, length: int, j: int) -> int:
        """How many that are kept would surely come before such a gap."""
        longer = [gap.series for gap in self._found if gap.steps >= length]
        own = longer.count(j)
        return (
            len(longer)
            if own >= MOST_OF_ONE
            else sum(min(longer.count(s), MOST_OF_ONE) for s in set(longer))
        )

    def _close_up(self, j: int, start: int, stop: int) -> CloseUp:
        reach = min(max(stop - start, CONTEXT), WIDEST)
        rows = range(max(start - reach, 0), min(stop + reach, len(self._steps)))
        layers = np.full((len(rows), self._layers), np.nan)
        layers[:, : self._steps.shape[1]] = self._steps[rows.start : rows.stop, :, j]
        times, cut = [self._times[row] for row in rows], self._dropped and not start
        return CloseUp(stop - start, j, self._times[start], cut, times, layers)
