"""How the workers that rekey keep abreast of each other, and say what may be released.

Each commits with its offsets the time of its partitions' next ticks. The one that has the first
partition reads those, and writes the marks.
"""

import collections
import math
from collections.abc import Mapping
from typing import NamedTuple

from kafka import OffsetAndMetadata

from ..client.connection import saved_with
from ..state.merging import Mark

MOST_LOOKS = 50


class Progress(NamedTuple):
    """Of one source partition."""

    offset: int = 0
    next: float = -math.inf  # the time of its next tick, or else of its last
    idle: bool = False  # whether all that was there has been passed on
    stalled: bool = False

    @classmethod
    def of(cls, committed: OffsetAndMetadata | None) -> "Progress":
        saved = saved_with(committed).get("progress", ())
        return cls(max(committed.offset, 0) if committed else 0, *saved)


class Marker:
    def __init__(self) -> None:
        self._looks = collections.deque[dict[str, int]]()  # the sources' ends, round by round
        self._last: list[Mark] = []
        self.released = -1  # the sum of the offsets before which all has been released

    def see(self, ends: dict[str, int]) -> None:
        if len(self._looks) >= MOST_LOOKS:
            self._looks.pop()
        self._looks.append(ends)

    def marks(self, sources: Mapping[str, Progress]) -> list[Mark]:
        """What was there at one look is merged against all that was there at the next."""

        def left(ends: Mapping[str, int]) -> list[float]:
            behind = (own for label, own in sources.items() if own.offset < ends[label])
            return [own.next for own in behind if not own.stalled]

        marks, looks = list[Mark](), self._looks
        while len(looks) > 1 and not left(looks[1]):
            marks = [Mark(math.inf, looks.popleft())]
            self.released = sum(marks[0].settled.values())
        if len(looks) > 1 and (until := min(left(looks[-1]), default=-math.inf)) > -math.inf:
            marks.append(Mark(until, looks[-2]))
        news, self._last = [mark for mark in marks if mark not in self._last], marks or self._last
        return news
