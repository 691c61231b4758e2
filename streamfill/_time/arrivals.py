"""A tick as a clock takes it, and as it hands back one that it can't use."""

from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple, TypeAlias

from .._types import Numbers
from .times import Time, parse_time, to_json

Tag: TypeAlias = Any  # a JSON value of the caller's, which comes back with a discarded tick


class Arrival(NamedTuple):
    slot: int
    fraction: float
    time: Time
    values: Numbers
    features: Numbers
    tag: Tag


# The last three come only from a wary clock.
Reason: TypeAlias = Literal["late", "absurd time", "ahead", "replaced", "lost"]


class Discard(NamedTuple):
    """A tick that the live model did not use, with the tag that it was pushed with."""

    stream: str
    time: Time
    reason: Reason
    tag: Tag


Discarder: TypeAlias = Callable[[Discard], None]


def dumped(ticks: Iterable[Arrival]) -> list[object]:
    return [[*tick[:2], to_json(tick.time), *tick[3:]] for tick in ticks]


def loaded(saved: Iterable[Iterable[Tag]]) -> list[Arrival]:
    ticks = [Arrival(*fields) for fields in saved]
    return [tick._replace(time=parse_time(tick.time)) for tick in ticks]
