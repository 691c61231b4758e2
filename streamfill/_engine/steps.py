"""Closed slots as a model is told of them, and a queue in which a silence takes no room."""

import collections
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from .._time.times import Time, parse_time, to_json
from .._types import Json, Numbers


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
        for own in saved:
            self.append(step := Step(**own))
            step.like = None if step.like is None else parse_time(step.like)
