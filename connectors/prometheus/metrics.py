"""Prometheus metrics. A tick only adds to plain numbers, which a scrape then reads."""

import bisect
import collections
import fnmatch
import itertools
import re
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from streamfill._core.answers import LEVEL
from streamfill._engine.records import Forecast, RecordData
from streamfill._types import Floats, Key

from ..notices.logs import warn_once

MAX_STREAMS, MAX_SERIES = 100, 200  # with labels of their own
MOST_CHOSEN = 2_000  # streams, where the user names them
OTHER = "_other"

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 1.0, 2.5, 5.0, 15.0, 60.0)
_SCORES = (1.0, 2.0, 3.0, 4.0, 6.0, 10.0, 30.0)

_BY_STREAM = {
    "ticks": "Ticks taken.",
    "late_ticks": "Ticks for a step that had closed.",
    "records": "Records made.",
    "fills": "Values filled in those records.",
}
ACTIVE = "1 from an anomaly until the series is back in place."
INTERVAL_LEVEL = "The share of values that an interval should hold."
BY_SERIES = {
    "forecasts": "One-step forecasts whose value then came.",
    "forecasts_covered": "Those whose value lay in the interval.",
    "forecast_absolute_error": "Their summed absolute error, in the series' units.",
    "baseline_absolute_error": "The same for carrying the last value forward.",
}
_OF_WORKER = {
    "failures": "Times that Kafka failed and the worker started over.",
    "restores": "Restores of state, after a start or a rebalance.",
    "state_bytes": "Bytes written to the state topic.",
    "repairs": "Steps repaired for the first time.",
    "revisions": "Repairs that were revised.",
    "vanished_ticks": "Offsets of the input that were deleted before they were read.",
    "tombstones": "Messages with no value, which are skipped.",
}
_REJECTIONS = (
    "unreadable",
    "refused",
    "absurd_time",
    "failed",
    "late",
    "too_old",
    "ahead",
    "replaced",
    "lost",
)


class _Histogram:
    def __init__(self, bounds: Sequence[float]) -> None:
        self.bounds, self.counts, self.total = bounds, [0] * (len(bounds) + 1), 0.0

    def add(self, value: float) -> None:
        self.counts[bisect.bisect_left(self.bounds, value)] += 1
        self.total += value

    def add_all(self, values: Floats) -> None:
        counts = np.bincount(np.searchsorted(self.bounds, values), minlength=len(self.counts))
        self.counts, self.total = (counts + self.counts).tolist(), self.total + float(values.sum())

    def family(self, name: str, text: str) -> HistogramMetricFamily:
        edges = [*map(str, self.bounds), "+Inf"]
        buckets = list(zip(edges, itertools.accumulate(self.counts), strict=True))
        return HistogramMetricFamily(f"streamfill_{name}", text, buckets, self.total)


class _Watched:
    """A stream with labels of its own."""

    def __init__(self) -> None:
        self.counts = [0] * len(_BY_STREAM)
        self.score, self.level = 0.0, LEVEL
        self.anomalies = collections.Counter[str]()  # by series
        self.series: dict[str, list[float]] = {}  # the sums of `BY_SERIES`, and the last value
        self.forecast: dict[str, Forecast] = {}


class Metrics(Collector):
    def __init__(self, *, worker: bool, streams: Sequence[str] = ()) -> None:
        """`streams` are patterns of those that get labels. Untold, those are the first to come."""
        self._worker = worker
        self._chosen = re.compile("|".join(map(fnmatch.translate, streams))) if streams else None
        self._streams: dict[str, _Watched] = {}
        self._other, self._series_left = _Watched(), MAX_SERIES
        self._most = MAX_STREAMS
        if streams:
            self._most, self._series_left = MOST_CHOSEN, MOST_CHOSEN * 10
        self._gaps: dict[str, int] = {}
        self._faulty: dict[str, Sequence[str]] = {}  # the series whose fault goes on, by stream
        self._counts: collections.Counter[tuple[str, str]] = collections.Counter()
        self._scores, self._latency, self._commits = map(_Histogram, (_SCORES, _SECONDS, _SECONDS))
        self._gauges = {"partitions": 0, "streams": 0, "unreadable_streams": 0, "restore": 0.0}
        self._lags: dict[int, int | None] = {}
        self._beat, self._joined = time.monotonic(), False
        self._troubles: dict[int, str] = {}  # why each partition can't be read
        self.rekey_trouble: str | None = None

    @property
    def obstacles(self) -> list[str]:
        """What keeps the worker from being ready."""
        found = [f"partition {number}: {why}" for number, why in self._troubles.items()]
        found += [f"rekeying: {self.rekey_trouble}"] * bool(self.rekey_trouble)
        return found if self._joined else ["not in its group, or still restoring", *found]

    def tick(self, stream: str) -> None:
        self._watched(stream).counts[0] += 1

    def late(self, stream: str) -> None:
        self._watched(stream).counts[1] += 1

    def count(self, name: str, label: str = "", by: int = 1) -> None:
        self._counts[name, label] += by

    def record(self, record: RecordData, level: float = LEVEL) -> None:
        watched, filled = self._watched(record["stream"]), record["filled"]
        watched.counts[2] += 1
        watched.counts[3] += len(filled)
        if "revision" in record:
            self.count("repairs" if record["revision"] == 1 else "revisions")
            return
        self._gaps[record["stream"]], watched.score = len(filled), record["score"]
        self._scores.add(record["score"])
        if watched is not self._other and (watched.series or self._series_left):
            watched.level = level
            self._judge(watched, record)
        if (active := record.get("anomalous", ())) or self._faulty:
            self._faulty.pop(record["stream"], None)
            self._faulty |= {record["stream"]: active} if active else {}
        for name in record.get("anomalies", ()):
            watched.anomalies[name if name in watched.series else OTHER] += 1

    def forget(self, stream: str) -> None:
        self.release([stream])
        if watched := self._streams.pop(stream, None):
            self._series_left += len(watched.series)

    def beat(self) -> float:
        self._beat = time.monotonic()
        return self._beat

    def silence(self) -> float:
        return time.monotonic() - self._beat

    def assigned(self, partitions: int | None, seconds: float | None = None) -> None:
        """After a rebalance, with the time of any restore; or with None when all is lost."""
        self._joined, self._gauges["partitions"] = partitions is not None, partitions or 0
        if seconds is not None:
            self._gauges["restore"] = seconds
            self.count("restores")
        if partitions is None:
            self.levels({}, 0, 0, {})
            self.release([*self._gaps, *self._streams])

    def release(self, streams: Iterable[str]) -> None:
        """Another worker may have them now."""
        for stream in streams:
            self._gaps.pop(stream, None)
            self._faulty.pop(stream, None)
            if watched := self._streams.get(stream):
                watched.forecast = {}

    def levels(
        self, lags: dict[int, int | None], streams: int, unreadable: int, troubles: dict[int, str]
    ) -> None:
        self._lags, self._troubles = lags, troubles
        self._gauges |= {"streams": streams, "unreadable_streams": unreadable}

    def committed(self, seconds: float, sent: list[int]) -> None:
        """`sent` has the Kafka timestamps of the ticks in the commit."""
        self._commits.add(seconds)
        self._latency.add_all(np.maximum(time.time() - np.array(sent, float) / 1000, 0.0))

    def collect(self) -> Iterator[Metric]:
        streams = dict(self._streams) | {OTHER: self._other}
        for index, (name, text) in enumerate(_BY_STREAM.items()):
            values = {(stream,): watched.counts[index] for stream, watched in streams.items()}
            yield _family(CounterMetricFamily, name, text, values, "stream")
        series = {(s, n): sums for s, w in streams.items() for n, sums in dict(w.series).items()}
        for index, (name, text) in enumerate(BY_SERIES.items()):
            values = {labels: sums[index] for labels, sums in series.items()}  # type: ignore[misc]
            yield _family(CounterMetricFamily, name, text, values, "stream", "series")
        # Each is there from the start, since `increase` can't see a counter's first value.
        flagged = {
            (s, n): streams[s].anomalies[n] for s, n in [*series, *((s, OTHER) for s in streams)]
        }
        yield _family(
            CounterMetricFamily, "anomalies", "Values flagged.", flagged, "stream", "series"
        )
        active = dict.fromkeys(flagged, 0)
        for stream, names in dict(self._faulty).items():
            own = stream if stream in streams else OTHER
            active |= {(own, name if (own, name) in active else OTHER): 1 for name in names}
        yield _family(GaugeMetricFamily, "anomaly_active", ACTIVE, active, "stream", "series")
        levels = {(stream,): watched.level for stream, watched in streams.items() if watched.series}
        yield _family(
            GaugeMetricFamily,
            "interval_level",
            INTERVAL_LEVEL,
            levels,
            "stream",
        )
        gaps = collections.Counter({(OTHER,): 0})
        for stream, number in dict(self._gaps).items():
            gaps[stream if stream in streams else OTHER,] += number
        yield _family(
            GaugeMetricFamily, "open_gaps", "Series missing in the last step.", gaps, "stream"
        )
        scores = {(stream,): watched.score for stream, watched in streams.items()}
        yield _family(
            GaugeMetricFamily, "last_anomaly_score", "Of the last step.", scores, "stream"
        )
        yield self._scores.family("anomaly_score", "How surprising each step was, in sds.")
        if self._worker:
            yield from self._collect_worker()

    def _collect_worker(self) -> Iterator[Metric]:
        for name, text in _OF_WORKER.items():
            yield CounterMetricFamily(f"streamfill_{name}", text, self._counts[name, ""])
        rejected = {(kind,): self._counts["rejected", kind] for kind in _REJECTIONS}
        yield _family(
            CounterMetricFamily, "rejected_messages", "Messages not used.", rejected, "reason"
        )
        lags = {(str(number),): lag for number, lag in self._lags.items() if lag is not None}
        yield _family(
            GaugeMetricFamily, "consumer_lag_messages", "Not yet taken.", lags, "partition"
        )
        for name, value, text in (
            ("ready", not self.obstacles, "Whether the worker can read all its partitions."),
            ("unreadable_partitions", len(self._troubles), "Those that it can't read for now."),
            ("assigned_partitions", self._gauges["partitions"], "Partitions of this worker."),
            ("streams", self._gauges["streams"], "Streams of this worker."),
            (
                "unreadable_streams",
                self._gauges["unreadable_streams"],
                "Those with unreadable state.",
            ),
            ("last_restore_duration_seconds", self._gauges["restore"], "Of the last restore."),
        ):
            yield GaugeMetricFamily(f"streamfill_{name}", text, value)
        yield self._commits.family("commit_duration_seconds", "Of each committed transaction.")
        yield self._latency.family("tick_latency_seconds", "From a tick's timestamp to its commit.")

    def _watched(self, stream: str) -> _Watched:
        watched = self._streams.get(stream)
        if watched is None and stream != OTHER and (not self._chosen or self._chosen.match(stream)):
            if len(self._streams) < self._most:
                watched = self._streams[stream] = _Watched()
            elif self._chosen:
                warn_once(
                    "--metrics-streams matches too many; the rest get no labels", most=self._most
                )
        return watched or self._other

    def _judge(self, watched: _Watched, record: RecordData) -> None:
        forecasts, watched.forecast, filled = watched.forecast, record["forecast"], record["filled"]
        for name, value in record["values"].items():
            sums = watched.series.get(name)
            if name in filled or (sums is None and not self._series_left):
                continue
            if sums is None:
                watched.series[name] = [0, 0, 0.0, 0.0, value]
                self._series_left -= 1
            else:
                add_reading(sums, value, forecasts.get(name))


def add_reading(sums: list[float], value: float, forecast: Forecast | None) -> None:
    """To the sums of `BY_SERIES`, after which comes the last value."""
    if forecast:
        sums[0] += 1
        sums[1] += forecast["lower"] <= value <= forecast["upper"]
        sums[2] += abs(value - forecast["mean"])
        sums[3] += abs(value - sums[4])
    sums[4] = value


def as_label(name: object) -> str:
    """A lone surrogate would fail the whole scrape."""
    return str(name).encode(errors="backslashreplace").decode()


def _family(
    kind: type[CounterMetricFamily | GaugeMetricFamily],
    name: str,
    text: str,
    values: Mapping[Key, float],
    *labels: str,
) -> Metric:
    family = kind(f"streamfill_{name}", text, labels=labels)
    for key, value in values.items():
        family.add_metric([as_label(part) for part in key], value)
    return family
