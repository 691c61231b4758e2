"""Closed slots as a model takes them, one or many, and what it answers for many."""

import collections
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from .._checks import MAX_FEATURES
from .._core.answers import Anomaly
from .._time.clock import Clock
from .._time.times import Time, parse_time, to_json
from .._types import Floats, Ints, Json, Key, Mask, Numbers


@dataclass(slots=True)
class Step:
    values: Numbers
    features: Numbers
    retired: Sequence[str] = ()  # series that leave before it
    slot: int | None = None
    like: Time | None = None  # whose kind and zone its time takes
    skipped: int = 0  # slots before it that were crossed, and not filled
    jump: float = 0.0  # of the local clock
    count: int = 1  # of empty steps in a row

    @property
    def is_empty(self) -> bool:
        return not (self.values or self.features or self.retired or self.skipped or self.jump)


class StepQueue(collections.deque[Step]):
    """A silence takes no room in it."""

    def put(self, step: Step) -> None:
        # Equal times may differ in their zones, which their texts tell.
        if self and step.is_empty and self[-1].is_empty and str(self[-1].like) == str(step.like):
            self[-1].count += 1
        else:
            self.append(step)

    def get(self) -> Step:
        if (first := self.popleft()).count > 1:
            later = None if first.slot is None else first.slot + 1
            self.appendleft(replace(first, slot=later, count=first.count - 1))
            first.count = 1
        return first

    def dump(self) -> list[Json]:
        return [
            {name: getattr(step, name) for name in Step.__slots__} | {"like": to_json(step.like)}
            for step in self
        ]

    def restore(self, saved: Iterable[Json]) -> None:
        for entry in saved:
            self.append(step := Step(**entry))
            step.like = None if step.like is None else parse_time(step.like)


class Steps(NamedTuple):
    """A block of steps. Later blocks of a stream may have more names."""

    names: list[Key]
    values: Floats
    features: list[Key]
    inputs: Floats
    skipped: Ints  # as in a `Step`
    jumps: Floats

    @classmethod
    def plain(cls, names: list[Key], values: Floats, ahead: Floats) -> "Steps":
        """With no silence and no regressors. `ahead` is the sum of the jumps so far."""
        skipped = np.zeros(len(values), np.int64)
        return cls(names, values, [], values[:, :0], skipped, np.diff(ahead, prepend=0.0))

    def beside(self, inputs: Sequence[Numbers]) -> "Steps":
        """With these regressors of each step too. Those past the limit are left out."""
        more = list(dict.fromkeys(itertools.chain(*inputs)))[: MAX_FEATURES - len(self.features)]
        table = np.c_[self.inputs, as_table(inputs, more)]
        return self._replace(features=[*self.features, *more], inputs=table)

    @classmethod
    def joined(cls, parts: Sequence["Steps"]) -> "Steps":
        """Of blocks with the same names."""
        names, values, features, *others = zip(*parts, strict=True)
        return cls(names[0], np.concatenate(values), features[0], *map(np.concatenate, others))

    def part(self, rows: slice) -> "Steps":
        others = self.inputs[rows], self.skipped[rows], self.jumps[rows]
        return Steps(self.names, self.values[rows], self.features, *others)


class Answers(NamedTuple):
    """For the rows of one `Steps`."""

    names: list[str]
    tables: Floats  # [3 + draws, rows, series] the mean, the lower and upper ends, and the draws
    filled: Mask
    suspect: Mask
    anomalies: Mapping[Key, int] = {}  # how many, by series
    # The details that a report draws:
    forecasts: Floats | None = None  # [3, rows, series] that were made for each row
    flagged: Sequence[tuple[int, Mapping[Key, Anomaly]]] = ()  # rows, with their anomalies

    @classmethod
    def live(cls, names: list[Key], values: Floats, fills: Floats, forecasts: Floats) -> "Answers":
        """From a model's [rows, 4, series], whose second layer is the sd."""
        tables = fills.transpose(1, 0, 2)[[0, 2, 3]]
        ahead = forecasts.transpose(1, 0, 2)[[0, 2, 3]] if forecasts.shape[1] else None
        filled = np.isnan(values) & ~np.isnan(tables[0])
        return cls(names, tables, filled, np.zeros_like(filled), forecasts=ahead)

    def take(self, rows: Ints) -> "Answers":
        places = {row: place for place, row in enumerate(rows.tolist())}
        return self._replace(
            tables=self.tables[:, rows],
            filled=self.filled[rows],
            suspect=self.suspect[rows],
            forecasts=None if self.forecasts is None else self.forecasts[:, rows],
            flagged=[(places[row], found) for row, found in self.flagged if row in places],
        )


class Filler(Protocol):
    """One stream, that is given blocks. Each gets its answers, in order, but perhaps later."""

    clock: Clock

    @property
    def series(self) -> list[str]: ...

    @property
    def steps(self) -> int: ...

    def check_room(self, series: list[str], features: list[str]) -> None:
        """Raise ValueError if these could not all join."""

    def push_block(self, steps: Steps, *, detailed: bool) -> Iterable[Answers]: ...

    def finish_blocks(self) -> Iterable[Answers]: ...


def as_table(rows: Sequence[Numbers], names: list[str]) -> Floats:
    table = np.array([[row.get(name, np.nan) for name in names] for row in rows], float)
    return table.reshape(len(rows), len(names))


def runs(breaks: Mask) -> Iterator[tuple[int, int]]:
    """The start and the stop of each run of rows, where a break begins a new one."""
    return itertools.pairwise(sorted({0, *np.flatnonzero(breaks).tolist(), len(breaks)}))
