"""Which partitions a worker holds: restored, kept through a rebalance, or set aside for now."""

import contextlib
import gc
import logging
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from kafka import TopicPartition, errors

from ...notices.errors import UserError
from ...prometheus.metrics import Metrics
from ..client.connection import Connection, Rebalanced
from ..client.sentry import Reshaped
from ..client.trouble import describe, diagnose
from ..jobs.services import AnyJob
from ..state.feeding import RESET
from ..state.outbox import Outbox
from ..state.pacing import LONGEST_TURN
from ..state.partition import Partition
from ..state.restoring import Restorer, UnusableState, report_vanished
from .commit import Committer

LONGEST_WAIT = 30.0  # seconds between two tries

_log = logging.getLogger("streamfill")


@dataclass
class Setback:
    reason: str
    since: float
    retry: float
    lasting: bool = False  # whether no wait can help


class Assignment:
    def __init__(self, connection: Connection, job: AnyJob, metrics: Metrics) -> None:
        self._connection, self._job, self._metrics = connection, job, metrics
        self.mine: list[TopicPartition] = []
        self.partitions: dict[TopicPartition, Partition] = {}  # those that are restored
        self.setbacks: dict[TopicPartition, Setback] = {}
        self.committer = Committer(connection, self.partitions, metrics)
        self.queue: list[TopicPartition] = []  # those that are still to be restored
        self._paused: set[TopicPartition] = set()
        self._kept, self._joined_at = list[TopicPartition](), 0.0

    def join(self) -> None:
        """Keep what no other worker has touched, with its work so far, and restore the rest."""
        self.mine, started = self._connection.join(), time.monotonic()
        self.setbacks = {
            where: setback for where, setback in self.setbacks.items() if where in self.mine
        }
        for where in list(self.partitions):
            if where not in self.mine or not self.committer.is_untouched(where):
                for name, kept in self.partitions.pop(where).streams.items():
                    self._metrics.release(kept.stream.members() if kept.stream else [name])
        gc.collect()  # earlier streams must be gone before others are restored
        self._kept, self._joined_at = list(self.partitions), started
        self.queue = [where for where in self.mine if where not in self._kept]
        self.restore_more()

    def restore_more(self) -> None:
        """From the queue. If that takes long, those that are restored are served in between."""
        started = time.monotonic()

        def wanted() -> Iterator[TopicPartition]:
            while self.queue:
                yield (where := self.queue.pop(0))
                slow = time.monotonic() - started > LONGEST_TURN and not self._job.options.once
                # Changed rules may yet stop the worker, which must not have served under them.
                if slow and where in self.partitions and self.partitions[where].familiar:
                    return

        self.restore(wanted() if self.queue else ())
        if self.queue:
            return
        seconds, restored = time.monotonic() - self._joined_at, self.partitions.keys() - self._kept
        self._metrics.assigned(len(self.mine), seconds if restored else None)
        facts = {
            "partitions": sorted(where.partition for where in restored),
            "kept": [where.partition for where in self._kept],
            "streams": sum(len(partition.streams) for partition in self.partitions.values()),
        }
        _log.info("restored", extra=facts | {"seconds": round(seconds, 2)})

    def restore(self, wanted: Iterable[TopicPartition]) -> None:
        """Every partition is paused meanwhile, and until `go_on`."""
        self.pause_all()
        if wanted:
            with contextlib.closing(Restorer(self._connection, self._metrics)) as restorer:
                for where in wanted:
                    self._restore(restorer, where)
        self._save_all()

    def _save_all(self) -> None:
        """In commits of a bounded size."""
        while any(partition.must_save_all for partition in self.partitions.values()):
            self._connection.breathe()
            self.committer.commit(thorough=True)

    def pause_all(self) -> None:
        self._connection.consumer.pause(*self.mine)
        self._paused = set(self.mine)

    def go_on(self) -> None:
        """Read each restored partition that is not waiting for another try."""
        for where in self._paused & self.partitions.keys():
            if where not in self.setbacks or self.setbacks[where].retry <= time.monotonic():
                self._connection.go_to(where, self.partitions[where].offset)
                self._paused.remove(where)

    def is_reading(self, where: TopicPartition) -> bool:
        return where not in self._paused

    def set_aside(self, where: TopicPartition, error: Exception) -> None:
        self._connection.consumer.pause(where)
        self._paused.add(where)
        now, known, lasting = (
            time.monotonic(),
            self.setbacks.get(where),
            isinstance(error, UnusableState),
        )
        since, reason = known.since if known else now, str(error) if lasting else describe(error)
        wait = LONGEST_WAIT if lasting else min(0.5 + (now - since) / 4, LONGEST_WAIT)
        self.setbacks[where] = Setback(reason, since, now + wait, lasting)
        if not known or known.reason != reason:
            facts = {"topic": where.topic, "partition": where.partition, "reason": reason}
            facts["remedy"] = RESET if lasting else diagnose(error, self._job.options)[1]
            _log.error("a partition can't be read for now; the others go on", extra=facts)

    def recover(self, where: TopicPartition) -> None:
        if self.setbacks.pop(where, None):
            _log.info("a partition is read again", extra={"partition": where.partition})

    def mend(self) -> None:
        """Deal with what the last poll could not read."""
        connection = self._connection
        while connection.consumer.faults:
            self.set_aside(*connection.consumer.faults.popitem())
        while connection.out_of_range:
            where, offset = connection.out_of_range.popitem()
            if (first := connection.first(where)) > offset:
                report_vanished(where, offset, first, self._metrics)
                self.partitions[where].skip_to(first)
                self.pause_all()
                self._save_all()
                self.recover(where)
            else:
                self.set_aside(where, errors.OffsetOutOfRangeError(f"it ends before {offset}"))

    def _restore(self, restorer: Restorer, where: TopicPartition) -> None:
        connection = self._connection
        outbox = Outbox(where.partition, connection.topics, connection.shapes, self._metrics)
        partition, committed = (
            Partition(self._job, outbox, self._metrics),
            connection.committed(where),
        )
        try:
            restorer.restore(partition, max(committed.offset, 0) if committed else 0)
        except (Rebalanced, Reshaped, UserError, errors.CommitFailedError):
            raise
        except Exception as error:
            self.set_aside(where, error)
            return
        self.partitions[where] = partition
        self.committer.signed[where] = committed.metadata if committed else None
        self.recover(where)
