"""Closed is not missing: the stretches of the day or the week in which nothing is ever read."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from .._numerics.gaps import runs_of
from .._types import Ints, Mask
from .grid import Grid
from .stamps import Stamps
from .times import DAY

Closed = Literal["skip", "fill"] | None

CHANCE = 0.02  # that gaps have left such a stretch unread in every cycle
ADJACENT = 0.5  # the share of readings that follow another, under which a series is slow
LONGEST = 700_000  # steps of a cycle: a week of seconds


def closed_phases(ticks: Ints, cycles: Sequence[int]) -> list[Mask]:
    """For each cycle, from the distinct steps of the readings, in order and by the local clock."""
    found: list[Mask] = [np.zeros(cycle, bool) for cycle in cycles]
    if len(ticks) < 3 or np.mean(np.diff(ticks) == 1) < ADJACENT:
        return found
    span = int(ticks[-1] - ticks[0]) + 1
    for closed, cycle in zip(found, cycles, strict=True):
        visits = (span - 1 - (np.arange(cycle) - ticks[0]) % cycle) // cycle + 1
        unread = np.bincount(ticks % cycle, minlength=cycle) == 0
        missing = max(1 - len(ticks) / visits[~unread].sum(), 1 / len(ticks) ** 0.5 / 10)
        turn = int(unread.argmin())  # so that no stretch wraps around
        for start, stop in zip(*runs_of(np.roll(unread, -turn)), strict=True):
            phases = (np.arange(start, stop) + turn) % cycle
            tries = int(np.median(visits[phases]))
            closed[phases] = tries >= 2 and cycle / len(phases) * missing**tries < CHANCE
    return found


def closed_steps(ticks: Ints, read: Mask, cycles: Sequence[int]) -> Mask:
    """Of a series' steps."""
    ordered = np.sort(ticks[read])  # `unique` takes ten times as long
    phases = closed_phases(ordered[np.diff(ordered, prepend=ordered[:1] - 1) > 0], cycles)
    marks = [closed[ticks % len(closed)] for closed in phases]
    return np.ravel(np.any([np.zeros(len(ticks), bool), *marks], axis=0))


class Closure(NamedTuple):
    """Of what has times."""

    step: int  # microseconds
    offset: int  # of its steps from a round time
    phases: list[Mask]

    @classmethod
    def of(cls, times: Stamps, grid: Grid | None) -> "Closure | None":
        """From the times that have a reading. None if nothing is closed."""
        if grid is None or grid.step.unit != "duration" or DAY % grid.step.size or not len(times):
            return None
        step = int(grid.step.size)
        start = Stamps.of([grid.start(int(grid.locate_all(times.take(slice(1)))[0][0]), times[0])])
        closure = cls(step, int(start.local[0] % step), [])
        ticks = grid.locate_all(times)[0]
        ticks = ticks - ticks[0] + closure._ticks(start)[0]
        if step < DAY:
            ticks += (times.local - times.moments - (start.local - start.moments)) // step
        cycles = [cycle for cycle in (DAY // step, 7 * DAY // step) if 1 < cycle <= LONGEST]
        phases = closed_phases(np.unique(ticks), cycles)
        return closure._replace(phases=phases) if any(map(np.any, phases)) else None

    def covers(self, times: Stamps) -> Mask:
        """Of the steps' own times."""
        ticks = self._ticks(times)
        return np.ravel(np.any([closed[ticks % len(closed)] for closed in self.phases], axis=0))

    def _ticks(self, times: Stamps) -> Ints:
        ticks: Ints = (times.local - self.offset + self.step // 2) // self.step
        return ticks
