"""Putting the ticks of a partition of NAME.keyed into order of time.

Many workers pass ticks on at once, so they come out of order. Each is held until a mark says that
no source partition has an earlier one left. What is released depends on the topic's messages
alone, so a replay releases the same.
"""

import collections
import heapq
import json
import math
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import pydantic_core

from streamfill._engine.ticks import Checked
from streamfill._types import Json

from ..client.cluster import Message
from ..client.producing import Header
from ..jobs.intake import NO_TICK, Fault, Intake, Origin
from .bundling import BUNDLE_HEADER, facts_json, facts_of

TICK_HEADER, MARK_HEADER = "streamfill.merge", "streamfill.mark"
RECENT = 100  # messages behind the density


def label_of(topic: str, identity: str | None, partition: int) -> str:
    """Of a source partition. A topic that was made again has others."""
    return f"{zlib.crc32(f'{topic} {identity}'.encode()):x}.{partition}"


class Place(NamedTuple):
    """Of a tick, in its source and in time."""

    source: str
    offset: int
    when: float
    fleet: str | None
    early: bool  # whether it is meant to come ahead of its time, as context is

    @classmethod
    def of(cls, facts: Any) -> Self:
        source, offset, when, fleet, early = facts[:5]
        return cls(str(source), int(offset), float(when), fleet and str(fleet), early)

    def header(self) -> Header:
        return TICK_HEADER, facts_json(tuple(self))


class Mark(NamedTuple):
    until: float  # no source has a tick left from before this time
    settled: Mapping[str, int]  # before these offsets, what was sent beside a tick has come too

    def header(self) -> Header:
        return MARK_HEADER, json.dumps(self).encode()


class Held(NamedTuple):
    place: Place
    message: Message
    item: int = 0  # in a bundle, and its line there
    line: bytes | None = None


class Released:
    """The items of a mark. There may be tens of thousands, so each is read when its turn comes."""

    def __init__(self, held: list[Held], intake: Intake, mark: int) -> None:
        self._held, self._intake, self._mark = held, intake, mark

    def __len__(self) -> int:
        return len(self._held)

    def __getitem__(self, item: int) -> tuple[Checked | Fault, Origin]:
        (place, message, _, line), mark = self._held[item], self._mark
        if line is not None:
            facts, _, text = line.partition(b"\t")
            tick = self._intake.one(text, message.timestamp)
            key, value = None, text.decode("latin-1")
            headers: Any = [(BUNDLE_HEADER, facts.decode("latin-1"))]
        elif found := self._intake.ticks(message, None):
            tick, (_, key, value, headers, _, _) = found[0]
        else:
            return NO_TICK, Origin(mark, None, "", item=item)
        if place.fleet and isinstance(tick, Checked):
            tick = tick.in_fleet(place.fleet)
        return tick, Origin(mark, key, value, headers, message.timestamp, item)


_Heads = dict[str, tuple[int, int]]  # the offset and item of each source's first


class Merger:
    """Its saved form says from where each source's ticks were held, when a replay starts."""

    def __init__(self, saved: Json | None = None, base: int = 0) -> None:
        self._queues = collections.defaultdict[str, collections.deque[Held]](collections.deque)
        self._start = saved["from"] - base if saved else 0
        heads, items = (saved["heads"], saved.get("items", {})) if saved else ({}, {})
        self._heads = {source: (at - base, items.get(source, 0)) for source, at in heads.items()}
        self._history = collections.deque[tuple[int, _Heads]]()  # the heads before marks
        self.density, self._taken = 1.0, 0  # the ticks in a recent message; and the messages
        self._released: tuple[int, list[Held]] = -1, []

    def take(self, message: Message) -> list[Held] | None:
        """The ticks that it releases, the same if it is given again. None if it is a plain one."""
        headers = dict(message.headers[-2:]) if message.headers else {}
        try:
            if text := headers.get(TICK_HEADER):
                self._hold([Held(Place.of(pydantic_core.from_json(text)), message)])
                return []
            if BUNDLE_HEADER in headers:
                lines = enumerate((message.value or b"").split(b"\n"))
                self._hold([Held(Place.of(facts_of(line)), message, k, line) for k, line in lines])
                return []
            if message.offset < self._start:
                return []
            if not (text := headers.get(MARK_HEADER)):
                return None
            until, settled = json.loads(text)
            mark = Mark(float(until), {source: int(end) for source, end in settled.items()})
        except (ValueError, TypeError, AttributeError, KeyError):  # no worker wrote it
            return None
        if self._released[0] != message.offset:
            self._history.append((message.offset, self._firsts()))
            self._released = message.offset, self._release(mark)
        return self._released[1]

    def dump(self, start: int, base: int) -> tuple[int, Json]:
        """For a replay of what was released from `start` on: where to read from, and the state."""
        while self._history and self._history[0][0] < start:
            self._history.popleft()
        heads = self._history[0][1] if self._history else self._firsts()
        heads = {source: head for source, head in heads.items() if head[0] < start}
        saved = {
            "from": start + base,
            "heads": {source: at + base for source, (at, _) in heads.items()},
            "items": {source: item for source, (_, item) in heads.items() if item},
        }
        return min(heads.values(), default=(start,))[0], saved

    def _hold(self, ticks: list[Held]) -> None:
        """Those of one message, but for any that were released before the replay's start."""
        self._taken += 1
        self.density += (len(ticks) - self.density) / min(self._taken, RECENT)
        at = ticks[0].message.offset
        for held in ticks:
            source = held.place.source
            if at >= self._start or (at, held.item) >= self._heads.get(source, (math.inf,)):
                self._queues[source].append(held)

    def _firsts(self) -> _Heads:
        return {
            s: (queue[0].message.offset, queue[0].item)
            for s, queue in self._queues.items()
            if queue
        }

    def _release(self, mark: Mark) -> list[Held]:
        """Each source keeps its own order. A settled tick takes all earlier ones with it."""

        def is_settled(place: Place) -> bool:
            return place.offset < mark.settled.get(place.source, math.inf)

        def pulls(source: str) -> bool:
            queue = self._queues[source]
            return bool(queue) and is_settled(queue[0].place) and not queue[0].place.early

        heads = sorted((queue[0].place.when, s) for s, queue in self._queues.items() if queue)
        pulling, released = set(filter(pulls, self._queues)), []
        while heads and heads[0][0] <= mark.until:
            queue = self._queues[source := heapq.heappop(heads)[1]]
            if pulling or is_settled(queue[0].place):
                released.append(queue.popleft())
                (pulling.add if pulls(source) else pulling.discard)(source)
                if queue:
                    heapq.heappush(heads, (queue[0].place.when, source))
        return released
