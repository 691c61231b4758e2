"""What `watch` shows to a scrape: the last step of each series, for as long as that is recent."""

import collections
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamfill._engine.records import Forecast, RecordData

from .ahead import Band
from .api import UNUSABLE, Labels, Source
from .following import Followed, Member
from .metrics import ACTIVE, BY_SERIES, INTERVAL_LEVEL, add_reading, as_label

_GAUGES = {
    "value": "The last step's reading, or its fill.",
    "is_filled": "Whether that is a fill.",
    "is_anomaly": "Whether that is a reading, and was flagged.",
    "anomaly_active": ACTIVE,
    "interval_level": INTERVAL_LEVEL,
    "forecast": "For the next step.",
    "forecast_lower": "The lower end of its interval.",
    "forecast_upper": "The upper end of its interval.",
}
_AHEAD = {
    "ahead": "The forecast for a horizon.",
    "ahead_lower": "The lower end of its interval.",
    "ahead_upper": "The upper end of its interval.",
}
_COUNTERS = {"anomalies": "Values flagged."} | BY_SERIES


class Row(NamedTuple):
    labels: Labels
    gauges: list[float | None]  # in the order of `_GAUGES`
    counters: list[float]  # in that of `_COUNTERS`
    ahead: dict[str, Band]  # by horizon


class Board(Collector):
    """The loop replaces the rows as a whole, so that a scrape never sees half a step."""

    def __init__(self, source: Source, level: float) -> None:
        self._source, self._level = source, level
        self._sums: dict[str, list[float]] = {}
        self._forecasts: dict[str, Forecast] = {}
        self._rows: list[Row] = []
        self._labels: dict[str, Labels] = {}
        self._anomalies = collections.Counter[str]()
        self._flagged: set[str] = set()  # since the rows were last replaced
        self._expires, self._beat = 0.0, time.monotonic()
        self._last = self._series = self._refused = 0.0
        self.steps = self.failures = 0
        self.trouble = "still learning from the history"

    @property
    def obstacles(self) -> list[str]:
        return [] if time.monotonic() < self._expires else [self.trouble]

    def beat(self) -> None:
        self._beat = time.monotonic()

    def silence(self) -> float:
        return time.monotonic() - self._beat

    def flag(self, name: str) -> None:
        self._anomalies[name] += 1
        self._flagged.add(name)

    def progress(self, followed: Followed, last: float) -> None:
        """`last` is the time of the step that was just taken."""
        self.steps, self._last = self.steps + 1, last
        self._series, self._refused = len(followed.members), len(followed.refused)
        self.beat()

    def score(self, records: Sequence[RecordData]) -> None:
        """A step's readings against their forecasts. A series counts once it has been shown."""
        forecasts, self._forecasts = self._forecasts, {}
        for record in records if self._sums else ():
            for name, value in record["values"].items():
                if name not in record["filled"] and (sums := self._sums.get(name)):
                    add_reading(sums, value, forecasts.get(name))
            self._forecasts |= record["forecast"]

    def show(
        self,
        members: Mapping[str, Member],
        records: Sequence[RecordData],
        horizons: Mapping[str, Mapping[str, Band]],
        until: float,
    ) -> None:
        """`until` is by the monotonic clock."""
        if members.keys() != self._labels.keys():
            self._labels = exposed_labels(members)
            self._anomalies = collections.Counter({name: self._anomalies[name] for name in members})
            self._sums = {name: sums for name, sums in self._sums.items() if name in members}
        rows = []
        for record in records:
            active = set(record.get("anomalous", ()))
            self._forecasts |= record["forecast"]
            for name, value in record["values"].items():
                ahead = record["forecast"].get(name)
                band = [ahead["mean"], ahead["lower"], ahead["upper"]] if ahead else [None] * 3
                states = name in record["filled"], name in self._flagged, name in active
                sums = self._sums.setdefault(name, [0, 0, 0.0, 0.0, value])
                far = {label: bands[name] for label, bands in horizons.items() if name in bands}
                gauges, counters = (
                    [value, *states, self._level, *band],
                    [self._anomalies[name], *sums],
                )
                rows.append(Row(self._labels[name], gauges, counters, far))
        self._rows, self._flagged, self._expires = rows, set(), until
        self.trouble = "behind Prometheus, and catching up"

    def collect(self) -> Iterator[Metric]:
        ready = not self.obstacles
        rows = self._rows if ready else []
        for index, (name, text) in enumerate(_GAUGES.items()):
            gauge = GaugeMetricFamily(f"streamfill_{name}", text)
            for row in rows:
                if (value := row.gauges[index]) is not None:
                    gauge.add_sample(gauge.name, row.labels, value)
            yield gauge
        for index, (name, text) in enumerate(_COUNTERS.items()):
            counter = CounterMetricFamily(f"streamfill_{name}", text)
            for row in rows:
                counter.add_sample(f"{counter.name}_total", row.labels, row.counters[index])
            yield counter
        for index, (name, text) in enumerate(_AHEAD.items()):
            gauge = GaugeMetricFamily(f"streamfill_{name}", text)
            for row in rows:
                for horizon, band in row.ahead.items():
                    gauge.add_sample(gauge.name, _with_horizon(row.labels, horizon), band[index])
            yield gauge
        yield GaugeMetricFamily("streamfill_ready", "Whether the last step is recent.", ready)
        yield from self._of_the_work()

    def _of_the_work(self) -> Iterator[Metric]:
        for family, name, text, value in (
            (CounterMetricFamily, "steps", "Steps taken, with those of the history.", self.steps),
            (CounterMetricFamily, "failures", "Requests that were made again.", self.failures),
            (CounterMetricFamily, "warnings", "From Prometheus.", self._source.warnings),
            (CounterMetricFamily, "late_samples", "Found by spot checks.", self._source.late),
            (GaugeMetricFamily, "last_step_timestamp_seconds", "Its time.", self._last),
            (GaugeMetricFamily, "series", "Series that are followed.", self._series),
            (GaugeMetricFamily, "refused_series", "Those past the limit.", self._refused),
        ):
            yield family(f"streamfill_watch_{name}", text, value)
        unusable = CounterMetricFamily(
            "streamfill_watch_unusable_samples",
            "Those that are no finite number.",
            labels=["reason"],
        )
        for reason in UNUSABLE:
            unusable.add_metric([reason], self._source.unusable[reason])
        yield unusable


def _with_horizon(labels: Labels, horizon: str) -> Labels:
    theirs = {"exported_horizon": labels["horizon"]} if "horizon" in labels else {}
    return labels | theirs | {"horizon": horizon}


def exposed_labels(members: Mapping[str, Member]) -> dict[str, Labels]:
    """The source's and `query`; and `metric`, where a query selects several.

    A label that clashes gets the prefix that Prometheus would give it. One whose name the text
    format does not allow gets underscores.
    """
    metrics = collections.defaultdict(set)
    for member in members.values():
        metrics[member.query].add(member.labels.get("__name__"))
    exposed = {}
    for name, member in members.items():
        labels = exposed[name] = {"query": member.query}
        if len(metrics[member.query]) > 1:
            labels["metric"] = as_label(member.labels.get("__name__", ""))
        for label, value in sorted(member.labels.items()):
            if label != "__name__":
                plain = re.sub(r"^(?=\d|__)", "exported_", re.sub(r"(?a)\W", "_", label))
                while plain in labels:
                    plain = f"exported_{plain}"
                labels[plain] = as_label(value)
    return exposed
