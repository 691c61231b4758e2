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
    times: Stamps
    layers: Floats  # [steps, layers]


class CloseUps:
    def __init__(self, layers: int) -> None:
        """It keeps the first so many layers of a step."""
        self._steps: Floats = np.empty((0, layers, 0))
        self._times, self._searched, self._dropped = Stamps.of([]), 0, False
        self._found: dict[int, list[CloseUp]] = {}  # by series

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
        ranked = [
            ((rank >= MOST_OF_ONE, -gap.steps, gap.series, rank), gap)
            for gaps in self._found.values()
            for rank, gap in enumerate(gaps)
        ]
        return [gap for _, gap in sorted(ranked, key=lambda pair: pair[0])[:MOST]]

    def _search(self, until: int) -> None:
        """Among the gaps that end up to there."""
        width = self._steps.shape[2]
        most = MOST if width <= MOST else MOST_OF_ONE
        for j in range(width):
            starts, stops = runs_of(~np.isnan(self._steps[:, FILL, j]))
            lengths = (stops - starts) * ((self._searched < stops) & (stops <= until))
            best = np.argsort(-lengths, kind="stable")[:most]
            new = [self._close_up(j, int(starts[k]), int(stops[k])) for k in best if lengths[k]]
            self._found[j] = sorted(self._found.get(j, []) + new, key=lambda g: -g.steps)[:most]
        self._searched = max(self._searched, until)

    def _close_up(self, j: int, start: int, stop: int) -> CloseUp:
        reach = min(max(stop - start, CONTEXT), WIDEST)
        rows = np.arange(max(start - reach, 0), min(stop + reach, len(self._steps)))
        times, cut = self._times.take(rows), self._dropped and not start
        return CloseUp(stop - start, j, self._times[start], cut, times, self._steps[rows, :, j])
