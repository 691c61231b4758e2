"""When a worker polls and commits."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

LARGEST_COMMIT = 16 * 2**20  # bytes in the outbox
BACKLOG, PORTION = 5_000, 2_000  # messages; and those of one poll, with such a backlog
FULL = 0.75  # of the largest commit. A poll that does not fit into the rest is fetched twice
LONGEST_TURN = 1.0  # seconds of work between two polls
SPARE = 0.05  # of the time
REST, LONGEST_REST = 0.0004, 1.0  # seconds between two rounds of a partition's timers, by stream


class Turn(NamedTuple):
    """When a partition stops, even inside a message, for a commit and for the others."""

    deadline: float = math.inf
    size: float = math.inf  # of its outbox


ENDLESS = Turn()


class Pacer:
    def __init__(self, interval: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._interval, self._clock = interval, clock
        self._due = self._latest = self._rested = clock()
        self._behind = False

    def patience(self) -> float:
        """Seconds that the next poll may wait."""
        return min(max(self._due - self._clock(), 0.001), 0.5)

    def portion(self) -> int | None:
        """The most messages of the next poll, or None for the usual few."""
        return PORTION if self._behind else None

    def switch_interval(self) -> float:
        """Seconds for which one thread keeps the interpreter from the others.

        A commit has to wait for it after each call. But far behind that matters less than the
        processor's caches, which the loop and the thread that rekeys take from each other.
        """
        return 0.02 if self._behind else 0.001

    def commit_is_due(self, waiting: float, backlog: Callable[[], int]) -> bool:
        """Asked once a turn. `waiting` is the bytes in the outbox, and `backlog` is slow to ask."""
        now, full = self._clock(), waiting >= FULL * LARGEST_COMMIT
        if now < self._due and not full:
            return False
        # Far behind, latency is lost already, and fewer commits catch up sooner.
        self._behind = backlog() > BACKLOG
        if self._behind and now < self._latest and not full:
            return False
        self._due, self._latest = now + self._interval, now + min(10 * self._interval, LONGEST_TURN)
        return True

    def when_spare(self, work: Callable[[], None]) -> None:
        """Do work that can wait. Far behind, it gets only a small share of the time."""
        if (start := self._clock()) >= self._rested or not self._behind:
            work()
            self._rested = start + (self._clock() - start) / SPARE
