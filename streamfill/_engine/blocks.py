"""One stream whose ticks are all known and in order, taken many steps at a time.

`LiveBlocks` gives the fills of a `Stream`.
"""

import collections
import itertools
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from .._api.model import core_of
from .._core import batch
from .._series.buffers import LOWER, MEAN, UPPER
from .._types import Floats, Ints, Key, Mask
from .resolved import ResolvedSettings
from .stream import new_model


class Steps(NamedTuple):
    slots: Ints  # rising; those that are left out are crossed
    names: list[Key]  # later steps may have more
    values: Floats
    features: list[Key]
    inputs: Floats
    jumps: dict[int, float]  # of the local clock, by slot


class Answers(NamedTuple):
    """For the rows of one `Steps`."""

    names: list[str]
    tables: Floats  # [3 + draws, rows, series] the mean, the lower and upper ends, and the draws
    filled: Mask
    suspect: Mask


class Filler(Protocol):
    def push(self, steps: Steps) -> Iterator[Answers]: ...

    def finish(self) -> Iterator[Answers]: ...


def spread_slots(slots: Ints, before: int | None, max_gap: int) -> Ints:
    """These slots, and the empty ones before each that get a record."""
    previous = np.append(slots[0] - 1 if before is None else before, slots[:-1])
    counts = np.minimum(slots - previous - 1, max_gap) + 1
    ends = counts.cumsum()
    spread: Ints = np.repeat(previous + 1 - (ends - counts), counts) + np.arange(ends[-1])
    spread[ends - 1] = slots
    return spread


class LiveBlocks:
    def __init__(self, resolved: ResolvedSettings) -> None:
        self.model, self._resolved = new_model(resolved), resolved
        self._core = core_of(self.model)
        self._last: int | None = None
        self._silences: Ints = np.zeros(0, np.int64)  # steps since each series reported
        self._of_the_gone = collections.Counter[Key]()

    @property
    def anomalies(self) -> collections.Counter[Key]:
        """How many each series has had."""
        return self._of_the_gone + collections.Counter(self._core.anomaly_counts())

    def push(self, steps: Steps) -> Iterator[Answers]:
        core, slots, fills = self._core, steps.slots, []
        skips = np.diff(slots, prepend=slots[0] - 1 if self._last is None else self._last) - 1
        self._last, leaving = int(slots[-1]), self._leaving(steps)
        events = (skips > 0) | np.isin(slots, list(steps.jumps)) | leaving.any(axis=1)
        for start, stop in itertools.pairwise(
            sorted({0, *np.flatnonzero(events).tolist(), len(slots)})
        ):
            if core.series and skips[start]:
                core.skip(int(skips[start]))
            if core.series and (jump := steps.jumps.get(int(slots[start]))):
                core.turn_days(jump, self._resolved.day)
            if gone := [
                n for n in itertools.compress(steps.names, leaving[start]) if n in core.known
            ]:
                counts = core.anomaly_counts()
                self._of_the_gone.update({name: counts[name] for name in gone})
                core.drop(gone)
            part = steps.names, steps.values[start:stop], steps.features, steps.inputs[start:stop]
            fills.append(batch.run(core, *part, (4, 0), self._resolved.level)[0])
        tables = np.concatenate(fills).transpose(1, 0, 2)[[MEAN, LOWER, UPPER]]
        filled = np.isnan(steps.values) & ~np.isnan(tables[MEAN])
        yield Answers(steps.names, tables, filled, np.zeros_like(filled))

    def finish(self) -> Iterator[Answers]:
        return iter(())

    def _leaving(self, steps: Steps) -> Mask:
        """[rows, series]: where a silence has just become longer than `retire_after`."""
        rows = np.c_[: len(steps.values)]
        carried = np.pad(self._silences, (0, len(steps.names) - len(self._silences)))
        silences = rows - np.maximum.accumulate(
            np.where(np.isnan(steps.values), -1 - carried, rows)
        )
        self._silences = silences[-1]
        mortal = np.array([not self._resolved.is_held(name) for name in steps.names], bool)
        leaving: Mask = (silences == self._resolved.retire_after + 1) & mortal
        return leaving
