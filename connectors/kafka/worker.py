"""A worker's life. Whatever fails, the answer is the same: forget everything, and restore."""

import contextlib
import gc
import logging
import threading
import time

from kafka import errors

from ..notices.errors import UserError
from ..prometheus.metrics import Metrics
from .cluster import TROUBLE, Cluster, Topics, describe
from .connection import Connection, Rebalanced
from .jobs import AnyJob
from .shift import Shift

_log = logging.getLogger("streamfill")


class Worker:
    def __init__(self, job: AnyJob, metrics: Metrics) -> None:
        self._job, self._metrics, self._options = job, metrics, job.options
        self._cluster, self._topics = Cluster(job.options), Topics.of(job.options, job.name)
        self.stopping = threading.Event()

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
                self._work()
            except UserError:
                raise
            except Exception as error:  # the client can fail in any way while a rebalance runs
                failures = failures + 1 if time.monotonic() - started < 30 else 1
                self._report(error, failures)
            self.stopping.wait(min(0.25 * 2**failures, 5.0))
        _log.info("stopped")

    def _work(self) -> None:
        connection = Connection(self._cluster, self._topics, self._metrics, self.stopping)
        with contextlib.closing(connection):
            limits = connection.open(self._job)
            while not self.stopping.is_set():
                gc.collect()  # earlier streams must be gone before they are restored again
                try:
                    Shift(connection, self._job, limits, self._metrics).run()
                except Rebalanced:
                    pass
                finally:
                    self._metrics.assigned(None)

    def _report(self, error: Exception, failures: int) -> None:
        if self._options.once and failures >= 5:
            raise UserError(f"Kafka at {self._options.bootstrap}: {describe(error)}") from None
        facts = {"bootstrap": self._options.bootstrap, "reason": describe(error)}
        if self._options.sasl_username and isinstance(error, errors.KafkaTimeoutError):
            # The client often loses the broker's refusal, and then only times out.
            facts["hint"] = "failed authentication can look like this: check the password"
        unexpected = not isinstance(error, TROUBLE)
        _log.warning(
            "Kafka can't be reached or refused; retrying", extra=facts, exc_info=unexpected
        )
        self._metrics.count("failures")
