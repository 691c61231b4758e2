"""The exactly-once loop: records, state and offsets commit in one transaction.

Whatever fails, the answer is the same: forget the clients and the memory, and restore.
"""

import gc
import logging
import threading
import time
from typing import Any

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, errors

from ..notices.errors import UserError
from ..prometheus.metrics import Metrics
from .cluster import TROUBLE, Cluster, Topics, close_quietly, describe, within
from .jobs import Job
from .outbox import Outbox
from .partition import Partition
from .restoring import Restorer

LARGEST_COMMIT = 16 * 2**20  # bytes in the outbox that bring a commit forward
BACKLOG = 5_000  # messages
LONGEST_TURN = 1.0  # seconds of work between two polls
SHUTDOWN_SECONDS = 15.0  # for snapshots, which make the next start quick

_log = logging.getLogger("streamfill")


class _Rebalanced(Exception):
    """The partitions have changed hands, so nothing in memory can be trusted."""


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's own thread, and so only sets flags."""

    def __init__(self) -> None:
        self.disturbed, self.assigned = threading.Event(), threading.Event()

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.assigned.clear()
        self.disturbed.set()

    def on_partitions_assigned(self, assigned: Any) -> None:
        self.disturbed.set()
        self.assigned.set()


class Worker:
    def __init__(self, job: Job, metrics: Metrics) -> None:
        self._job, self._metrics, self._options = job, metrics, job.options
        self._cluster, self._topics = Cluster(job.options), Topics.of(job.options, job.name)
        self.stopping = threading.Event()
        self._consumer: Any = None
        self._producer: Any = None
        self._partitions: dict[Any, Partition] = {}

    def run(self) -> None:
        self._job.warm_up()
        # A commit's records are many short-lived objects with no cycles. On the usual thresholds
        # they set off full collections, which pause the loop for longer than an interval.
        gc.freeze()
        gc.set_threshold(50_000, 20, 100)
        failures = 0
        while not self.stopping.is_set():
            started = self._metrics.beat()
            try:
                self._connect()
                self._work()
            except UserError:
                raise
            except Exception as error:  # the client can fail in any way while a rebalance runs
                failures = failures + 1 if time.monotonic() - started < 30 else 1
                if self._options.once and failures >= 5:
                    raise UserError(
                        f"Kafka at {self._options.bootstrap}: {describe(error)}"
                    ) from None
                facts = {"bootstrap": self._options.bootstrap, "reason": describe(error)}
                if self._options.sasl_username and isinstance(error, errors.KafkaTimeoutError):
                    # The client often loses the broker's refusal, and then only times out.
                    facts["hint"] = "failed authentication can look like this: check the password"
                _log.warning(
                    "Kafka can't be reached or refused; retrying",
                    extra=facts,
                    exc_info=not isinstance(error, TROUBLE),
                )
                self._metrics.count("failures")
            finally:
                self._disconnect()
            self.stopping.wait(min(0.25 * 2**failures, 5.0))
        _log.info("stopped")

    def _connect(self) -> None:
        limits = within(30, lambda: self._cluster.ensure(self._topics, self._job.name))
        self._outbox = Outbox(self._job, self._topics, limits, self._metrics)
        self._producer = self._cluster.producer(
            transactional=True, batch=min(2**18, *limits.values())
        )
        within(20, self._producer.init_transactions)
        session, self._listener = int(1000 * self._options.session_timeout), _Listener()
        self._consumer = self._cluster.consumer(
            group_id=self._options.group or f"{self._options.name}.{self._job.name}",
            session_timeout_ms=session,
            heartbeat_interval_ms=min(session // 4, 1_000),
            max_poll_interval_ms=max(session, 60_000 if self._job.live else 1_800_000),
            max_poll_records=1_000,
            request_timeout_ms=session + 15_000,
            fetch_max_wait_ms=max(int(250 * min(self._options.commit_interval, 0.4)), 1),
        )
        self._consumer.subscribe([self._topics.ticks], listener=self._listener)

    def _disconnect(self) -> None:
        self._forget()
        producer, consumer = self._producer, self._consumer
        self._producer = self._consumer = None
        if producer:
            close_quietly(lambda: producer.close(timeout=1))
        if consumer:
            close_quietly(lambda: consumer.close(autocommit=False, timeout_ms=2_000), 3)

    def _forget(self) -> None:
        self._partitions = {}
        self._metrics.assigned(None)

    def _work(self) -> None:
        while not self.stopping.is_set():
            try:
                self._restore()
                self._serve()
            except _Rebalanced:
                self._forget()
                self._outbox.clear()

    def _restore(self) -> None:
        waiting = time.monotonic()
        while not self._listener.assigned.is_set():
            self._consumer.poll(1_000, max_records=1)  # a join between two short polls is lost
            if self.stopping.is_set():
                raise _Rebalanced
            if self._metrics.beat() - waiting > 60 + 2 * self._options.session_timeout:
                raise errors.KafkaTimeoutError("the group gave no assignment")
        self._listener.disturbed.clear()
        if not self._listener.assigned.is_set():
            raise _Rebalanced
        mine, started = sorted(self._consumer.assignment()), time.monotonic()
        self._consumer.pause(*mine)
        restorer = Restorer(self._cluster, self._topics, self._breathe)
        try:
            for where in mine:
                committed = self._committed(where)
                partition = self._partitions[where] = Partition(
                    where.partition, self._job, self._outbox, self._metrics
                )
                restorer.restore(partition, committed)
        finally:
            restorer.close()
        self._breathe()
        for where, partition in self._partitions.items():
            self._consumer.seek(where, partition.offset)
        self._consumer.resume(*mine)
        seconds, streams = time.monotonic() - started, self._count_streams()[0]
        self._metrics.assigned(len(mine), seconds)
        facts = {
            "partitions": [w.partition for w in mine],
            "streams": streams,
            "seconds": round(seconds, 2),
        }
        _log.info("restored", extra=facts)

    def _committed(self, where: Any) -> int | None:
        """The group's offset, once no earlier owner's transaction holds it."""
        while True:
            try:
                offset: int | None = self._consumer.committed(where, timeout_ms=60_000)
                return offset
            except errors.UnstableOffsetCommitError:
                self.stopping.wait(0.1)
                self._breathe()

    def _breathe(self) -> None:
        self._poll(0)
        if self.stopping.is_set():
            raise _Rebalanced

    def _poll(self, seconds: float) -> dict[Any, list[Any]]:
        batches: dict[Any, list[Any]] = self._consumer.poll(1000 * seconds)
        # Taken here, it belongs to these records. An evicted consumer still lists its partitions.
        self._member = self._consumer.group_metadata()
        self._metrics.beat()
        if self._listener.disturbed.is_set():
            raise _Rebalanced
        if self._member.generation_id < 0:
            raise errors.CommitFailedError("this worker was put out of its group")
        return batches

    def _serve(self) -> None:
        interval, once = self._options.commit_interval, self._options.once
        ends = self._consumer.end_offsets(list(self._partitions), timeout_ms=10_000) if once else {}
        due = latest = polled = steady = time.monotonic()
        sent: list[int] = []
        while not self.stopping.is_set():
            batches = self._poll(min(max(due - time.monotonic(), 0.001), 0.5))
            self._take(batches, sent)
            now = time.monotonic()
            if now - polled > 2 * LONGEST_TURN + interval:
                steady = now + 1.0  # after a pause, the ticks that waited come before the timers
            polled = now
            if now < due and self._outbox.size < LARGEST_COMMIT:
                continue
            lags = self._lags()
            # Far behind, latency is lost already, and fewer commits catch up sooner.
            behind = sum(lag or 0 for lag in lags.values()) > BACKLOG
            if behind and now < latest and self._outbox.size < LARGEST_COMMIT:
                continue
            due, latest = now + interval, now + min(10 * interval, LONGEST_TURN)
            if once and all(self._position(where) >= end for where, end in ends.items()):
                self._finish_once()
                break
            for where, partition in self._partitions.items():
                if now >= steady and not once and (lags[where] == 0 or not self._job.live):
                    partition.pass_time(time.time(), time.monotonic() + 0.1 * interval)
            self._commit(sent)
        self._commit(sent)
        deadline = time.monotonic() + SHUTDOWN_SECONDS
        while any(p.unsaved for p in self._partitions.values()) and time.monotonic() < deadline:
            self._commit(sent, thorough=True)

    def _take(self, batches: dict[Any, list[Any]], sent: list[int]) -> None:
        now, deadline = time.time(), time.monotonic() + LONGEST_TURN
        for where, messages in batches.items():
            take = self._partitions[where].take
            for message in messages:
                if self._outbox.size > LARGEST_COMMIT or time.monotonic() > deadline:
                    self._consumer.seek(where, message.offset)  # the rest comes again
                    break
                take(message, now)
                sent.append(message.timestamp)

    def _finish_once(self) -> None:
        for partition in self._partitions.values():
            partition.restart_turns()
            self._consumer.pause(*self._partitions)
            while not partition.pass_time(time.time(), time.monotonic() + LONGEST_TURN, last=True):
                self._poll(0)
                self._commit([])
        self.stopping.set()

    def _position(self, where: Any) -> int:
        return int(self._consumer.position(where, timeout_ms=1_000) or 0)

    def _lags(self) -> dict[Any, int | None]:
        ends = {where: self._consumer.highwater(where) for where in self._partitions}
        lags = {
            w: None if end is None else max(end - self._position(w), 0) for w, end in ends.items()
        }
        self._metrics.levels(
            {where.partition: lag for where, lag in lags.items()}, *self._count_streams()
        )
        return lags

    def _count_streams(self) -> tuple[int, int]:
        """All of them, and those whose state can't be read."""
        partitions = self._partitions.values()
        return sum(len(p.lanes) for p in partitions), sum(p.unreadable for p in partitions)

    def _commit(self, sent: list[int], *, thorough: bool = False) -> None:
        changed = {
            w: p for w, p in self._partitions.items() if p.changed or (thorough and p.unsaved)
        }
        if not changed:
            return
        started = time.monotonic()
        for partition in changed.values():
            partition.save(thorough=thorough)
        offsets = {where: OffsetAndMetadata(p.offset, "", -1) for where, p in changed.items()}
        producer, messages, member = self._producer, self._outbox.messages, self._member

        def transact() -> None:
            producer.begin_transaction()
            futures = [producer.send(*message) for message in messages]
            producer.flush()
            for future in futures:  # a send can fail without failing the transaction
                if not future.succeeded():
                    raise future.exception or errors.KafkaTimeoutError("a record was not sent")
            producer.send_offsets_to_transaction(offsets, member)  # fails if we were replaced
            producer.commit_transaction()

        try:
            within(self._cluster.transaction_seconds + 2, transact)
        except Exception as error:
            close_quietly(producer.abort_transaction)  # frees the readers before the time-out
            raise errors.CommitFailedError(describe(error)) from None
        self._outbox.clear()
        self._metrics.committed(time.monotonic() - started, sent)
        sent.clear()
