"""A worker's life. Whatever fails, the answer is the same: forget everything, and restore."""

import contextlib
import gc
import logging
import threading
import time
from collections.abc import Callable

from kafka.coordinator.assignors.range import RangePartitionAssignor
from kafka.coordinator.assignors.sticky.sticky_assignor import StickyPartitionAssignor

from ...messages.fields import Fields
from ...notices.errors import UserError
from ...prometheus.metrics import Metrics
from ...web.client import Unavailable
from ..client.cluster import TROUBLE, Cluster
from ..client.connection import Connection
from ..client.sentry import Reshaped
from ..client.topics import Topics, await_topics
from ..client.trouble import describe, diagnose
from ..jobs.services import AnyJob
from ..jobs.sorting import Sorter
from .consumer_loop import ConsumerLoop
from .rekey import Rekeyer, assignors

# The first release knows only the second, which the group uses while such a worker is in it.
_ASSIGNORS = StickyPartitionAssignor, RangePartitionAssignor

_log = logging.getLogger("streamfill")


class Worker:
    """`fields` are those of the topic of ticks."""

    def __init__(self, job: AnyJob, fields: Fields, metrics: Metrics) -> None:
        self._job, self._metrics, self._options = job, metrics, job.options
        self._cluster, self._topics = Cluster(job.options), Topics.of(job.options, job.name)
        self._rekey_group = f"{job.options.name}.rekey" if job.options.keyed else None
        self._sorter = Sorter(fields, job) if job.options.keyed else None
        self._intake = self._sorter.intake if self._sorter else job.intake
        self._fatal: UserError | None = None  # of the thread that rekeys
        self.stopping = threading.Event()

    def run(self) -> None:
        self._job.warm_up()
        # A commit's records are many short-lived objects with no cycles. On the usual thresholds
        # they set off full collections, which pause the loop for longer than an interval.
        gc.freeze()
        gc.set_threshold(50_000, 20, 100)
        rekeying = threading.Thread(target=self._keep_rekeying, daemon=True)
        rekeying.start()
        self._persist(self._serve)
        rekeying.join(10)  # so that it leaves its group, and another takes over at once
        if self._fatal:
            raise self._fatal
        _log.info("stopped")
        if self._options.once:
            self._intake.conclude()

    def _persist(self, work: Callable[[], None]) -> None:
        failures = 0
        while not self.stopping.is_set():
            started = time.monotonic()
            try:
                try:
                    work()
                except Reshaped as change:
                    await_topics(self._cluster, change.args, self.stopping)
            except UserError:
                raise
            except Exception as error:  # the client can fail in any way while a rebalance runs
                failures = failures + 1 if time.monotonic() - started < 30 else 1
                self._report(error, failures)
            self.stopping.wait(min(0.25 * 2**failures, 5.0))

    def _serve(self) -> None:
        job, topics, metrics = self._job, self._topics, self._metrics
        metrics.beat()
        connection = Connection(self._cluster, topics, metrics.beat, self.stopping)
        with contextlib.closing(connection):
            job.prepare_output(topics)
            group = self._options.group or f"{self._options.name}.{job.name}"
            connection.open(job.name, group, [topics.input], _ASSIGNORS)
            job.check_fit(connection.shapes.limits[topics.output])
            with contextlib.closing(
                ConsumerLoop(connection, job, metrics, self._rekey_group)
            ) as loop:
                loop.run()

    def _keep_rekeying(self) -> None:
        try:
            if self._rekey_group:
                self._persist(self._rekey)
        except UserError as error:
            self._fatal = error
            self.stopping.set()

    def _rekey(self) -> None:
        connection = Connection(self._cluster, self._topics, time.monotonic, self.stopping)
        with contextlib.closing(connection):
            try:
                assert self._sorter and self._rekey_group
                sources = self._topics.sources
                protocols = assignors(self._job.rules, sources)
                connection.open(self._job.name, self._rekey_group, sources, protocols)
                Rekeyer(connection, self._sorter, self._rekey_group, self._metrics).run()
            except Exception as error:
                self._metrics.rekey_trouble = describe(error)
                raise

    def _report(self, error: Exception, failures: int) -> None:
        what, remedy = diagnose(error, self._options)
        if self._options.once and failures >= 5:
            raise UserError(f"{what} ({self._options.bootstrap}: {describe(error)}): {remedy}")
        facts = {"bootstrap": self._options.bootstrap, "reason": describe(error), "remedy": remedy}
        unexpected = not isinstance(error, (*TROUBLE, Unavailable))
        _log.warning("%s; retrying", what, extra=facts, exc_info=unexpected)
        self._metrics.count("failures")
