"""Up to what time a worker knows that it has read everything.

A consumer's own idea of a partition's end is only as fresh as its last good fetch. So the ends are
asked for again and again, on a thread that may wait for a broker that is down.
"""

import collections
import contextlib
import itertools
import threading
import time
from collections.abc import Iterable

from kafka import TopicPartition

from .cluster import Client, close_quietly
from .connection import Connection, saved_with

LONGEST_PAUSE = 0.7
OUTAGE = 2.0  # seconds with no answer, after which producers may be holding ticks back too
SETTLING = 3.0  # seconds that they are given to send those


class Sightings:
    """The ends of one partition, each with the time by which all ticks were before it."""

    def __init__(self) -> None:
        self._ends: collections.deque[tuple[float, int]] = collections.deque(maxlen=600)
        self._began, self._settled = time.time(), 0.0
        self.answered: float | None = None

    @property
    def silence(self) -> float:
        return time.time() - (self.answered or self._began)

    @property
    def latest(self) -> tuple[float, int] | None:
        return self._ends[-1] if self._ends else None

    def add(self, asked: float | None, end: int, *, after_failure: bool) -> None:
        if self.answered and (after_failure or self.silence > OUTAGE):
            self._settled = time.time() + SETTLING
        self.answered = time.time()
        if asked is not None and asked >= self._settled:
            self._ends.append((asked, end))

    def known_until(self, offset: int) -> float | None:
        """For a reader that has come to this offset."""
        return next((asked for asked, end in reversed(self._ends.copy()) if end <= offset), None)


class _Lookout:
    """A partition with no leader is asked about alone, so that it hides no other's end."""

    def __init__(self, consumer: Client) -> None:
        self._consumer, self._turns = consumer, itertools.count()
        self._ailing: set[TopicPartition] = set()
        self.sightings: dict[TopicPartition, Sightings] = {}

    def look(self, asked: float | None) -> None:
        sightings = self.sightings
        ailing = sorted(self._ailing & sightings.keys())
        sound = [where for where in sightings if where not in ailing]
        ends = self._ask(sound, 1_000)
        turn = next(self._turns) % max(len(ailing), 1)
        for where in ailing[turn : turn + 1] + ([] if ends else sound):
            ends |= self._ask([where], 200)
        for where, end in ends.items():
            sightings[where].add(asked, end, after_failure=where in self._ailing)
        self._ailing = sightings.keys() - ends.keys()

    def _ask(self, partitions: list[TopicPartition], patience: int) -> dict[TopicPartition, int]:
        with contextlib.suppress(Exception):  # it shows as silence
            return dict(self._consumer.end_offsets(partitions, patience)) if partitions else {}
        return {}


class EndOffsets:
    def __init__(self, connection: Connection, rekey_group: str | None) -> None:
        cluster = connection.cluster
        self._group, self._closed = rekey_group, threading.Event()
        self._pause = min(max(cluster.options.commit_interval, 0.1), LONGEST_PAUSE)
        self.eager = True  # whether a timer waits for the next answer
        # A transaction that is still open holds ticks too. A single run does not wait for those.
        patient = rekey_group or not cluster.options.once
        self._consumer = cluster.consumer(
            isolation_level="read_uncommitted" if patient else "read_committed"
        )
        self._own, self._raw = _Lookout(self._consumer), _Lookout(self._consumer)
        self._admin = cluster.admin() if rekey_group else None
        self._raw.sightings = {where: Sightings() for where in connection.sources}
        self._sums = Sightings()  # of the ends of all those
        threading.Thread(target=self._watch, daemon=True).start()

    def __getitem__(self, where: TopicPartition) -> Sightings:
        return self._own.sightings[where]

    def follow(self, partitions: Iterable[TopicPartition]) -> None:
        known = self._own.sightings
        self._own.sightings = {where: known.get(where) or Sightings() for where in partitions}

    def close(self) -> None:
        self._closed.set()

    def _watch(self) -> None:
        while not self._closed.wait(self._pause if self.eager else LONGEST_PAUSE):
            self._own.look(self._rekeyed_until() if self._admin else time.time())
        for client in filter(None, (self._consumer, self._admin)):
            close_quietly(client.close)

    def _rekeyed_until(self) -> float | None:
        """The time up to which all ticks have been passed on to NAME.keyed, and released."""
        assert self._admin
        self._raw.look(asked := time.time())
        ends = [own.latest for own in self._raw.sightings.values() if own.latest]
        if len(ends) == len(self._raw.sightings):
            total = sum(end for _, end in ends)
            self._sums.add(min(asked, *(at for at, _ in ends)), total, after_failure=False)
        try:
            done = self._admin.list_group_offsets(self._group)[self._group]
        except Exception:
            return None
        times = [
            sighting.known_until(done[where].offset if where in done else 0)
            for where, sighting in self._raw.sightings.items()
        ]
        if not (first := done.get(next(iter(self._raw.sightings)))):
            return None
        if "released" in (saved := saved_with(first)):  # an earlier release holds no ticks back
            times.append(self._sums.known_until(saved["released"]))
        return None if None in times else min(filter(None, times))
