"""The exactly-once loop, from one assignment of partitions to the next."""

import logging
import time

from kafka import TopicPartition

from ..prometheus.metrics import Metrics
from .commit import Committer
from .connection import Batches, Connection
from .jobs import AnyJob
from .outbox import Outbox
from .pacing import LARGEST_COMMIT, LONGEST_TURN, Pacer
from .partition import Partition
from .restoring import restore

_log = logging.getLogger("streamfill")


class Shift:
    def __init__(
        self, connection: Connection, job: AnyJob, limits: dict[str, int], metrics: Metrics
    ) -> None:
        self._connection, self._job, self._metrics = connection, job, metrics
        self._outbox = Outbox(job, connection.topics, limits, metrics)
        self._partitions: dict[TopicPartition, Partition] = {}
        self._committer = Committer(connection, self._partitions, self._outbox, metrics)
        self._lags: dict[int, int | None] = {}

    def run(self) -> None:
        """Until the worker stops. Raises `Rebalanced` if the partitions change hands first."""
        self._restore()
        connection, options = self._connection, self._job.options
        pacer = Pacer(options.commit_interval)
        ends = connection.ends(self._partitions) if options.once else {}
        while not connection.stopping.is_set():
            self._take(connection.poll(pacer.patience()))
            if not pacer.commit_is_due(self._outbox.size, self._backlog):
                continue
            if options.once and all(connection.position(w) >= end for w, end in ends.items()):
                self._close_all()
            elif pacer.is_steady and not options.once:
                self._pass_time()
            self._committer.commit()
        self._committer.finish()

    def _restore(self) -> None:
        mine, started = self._connection.join(), time.monotonic()
        for where in mine:
            self._partitions[where] = Partition(
                where.partition, self._job, self._outbox, self._metrics
            )
        restore(self._connection, self._partitions)
        seconds, streams = time.monotonic() - started, self._count_streams()[0]
        self._metrics.assigned(len(mine), seconds)
        facts = {"partitions": [where.partition for where in mine], "streams": streams}
        _log.info("restored", extra=facts | {"seconds": round(seconds, 2)})

    def _take(self, batches: Batches) -> None:
        now, deadline, sent = time.time(), time.monotonic() + LONGEST_TURN, self._committer.sent
        for where, messages in batches.items():
            take = self._partitions[where].take
            for message in messages:
                if self._outbox.size > LARGEST_COMMIT or time.monotonic() > deadline:
                    self._connection.consumer.seek(where, message.offset)  # the rest comes again
                    break
                take(message, now)
                sent.append(message.timestamp)

    def _pass_time(self) -> None:
        """A live stream's slot may not close while its tick could be waiting unread."""
        for partition in self._partitions.values():
            if self._lags[partition.number] == 0 or not self._job.live:
                deadline = time.monotonic() + 0.1 * self._job.options.commit_interval
                partition.pass_time(time.time(), deadline)

    def _close_all(self) -> None:
        """The end of a run with --once."""
        self._connection.consumer.pause(*self._partitions)
        for partition in self._partitions.values():
            partition.restart_turns()
            while not partition.pass_time(time.time(), time.monotonic() + LONGEST_TURN, last=True):
                self._connection.poll(0)
                self._committer.commit()
        self._connection.stopping.set()

    def _backlog(self) -> int:
        self._lags = self._connection.lags(self._partitions)
        self._metrics.levels(self._lags, *self._count_streams())
        return sum(lag or 0 for lag in self._lags.values())

    def _count_streams(self) -> tuple[int, int]:
        """All of them, and those whose state can't be read."""
        partitions = self._partitions.values()
        return sum(len(p.lanes) for p in partitions), sum(p.unreadable for p in partitions)
