"""A record, or a tick that was not used, on its way into a partition's outbox and the metrics."""

from collections.abc import Sequence

from streamfill._engine.records import RecordData, anomaly_records

from ...prometheus.metrics import Metrics
from ..client.producing import Header
from ..jobs.intake import Origin
from ..jobs.services import AnyJob
from .outbox import Outbox


class Publisher:
    def __init__(self, job: AnyJob, outbox: Outbox, metrics: Metrics) -> None:
        self._job, self._outbox, self._metrics = job, outbox, metrics

    def publish(
        self, step: RecordData, key: bytes | None, level: float, origin: Origin | int
    ) -> None:
        """`key` stands for the stream's name. `origin` is the tick behind it, or else an offset."""
        job, outbox = self._job, self._outbox
        for record in step.get("devices", (step,)):
            own = job.key(key or record["stream"].encode(), record)
            if fault := outbox.publish(outbox.topics.output, own, job.encode(record)):
                blamed = (
                    Origin(origin, own.decode("latin-1"), "") if isinstance(origin, int) else origin
                )
                self.reject(blamed, "refused", fault)
            else:
                self._metrics.record(record, level)
            if "anomalies" in record and (topic := outbox.topics.anomalies) in outbox.limits:
                for anomaly in anomaly_records(record):
                    outbox.publish(str(topic), own, job.encode_anomaly(anomaly))

    def reject(self, origin: Origin, kind: str, reason: str, more: Sequence[Header] = ()) -> None:
        self._metrics.count("rejected", kind)
        if self._job.live:  # `serve` writes it, and once is enough
            self._outbox.reject(origin, kind, reason, more, keyed=bool(self._outbox.topics.keyed))
