"""What `watch` shows to a scrape: the last step of each series, for as long as that is recent."""

import collections
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamfill._engine.records import RecordData

from .api import UNUSABLE, Labels, Source
from .following import Followed, Member
from .metrics import as_label

_GAUGES = {
    "value": "The last step's reading, or its fill.",
    "is_filled": "Whether that is a fill.",
    "is_anomaly": "Whether that is a reading, and was flagged.",
    "forecast": "For the next step.",
    "forecast_lower": "The lower end of its interval.",
    "forecast_upper": "The upper end of its interval.",
}


class Row(NamedTuple):
    labels: Labels
    gauges: list[float | None]  # in the order of `_GAUGES`
    anomalies: int


class Board(Collector):
    """The loop replaces the rows as a whole, so that a scrape never sees half a step."""

    def __init__(self, source: Source) -> None:
        self._source = source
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

    def show(
        self, members: Mapping[str, Member], records: Sequence[RecordData], until: float
    ) -> None:
        """`until` is by the monotonic clock."""
        if members.keys() != self._labels.keys():
            self._labels = exposed_labels(members)
            self._anomalies = collections.Counter({name: self._anomalies[name] for name in members})
        rows = []
        for record in records:
            for name, value in record["values"].items():
                ahead = record["forecast"].get(name)
                band = [ahead["mean"], ahead["lower"], ahead["upper"]] if ahead else [None] * 3
                gauges = [value, name in record["filled"], name in self._flagged, *band]
                rows.append(Row(self._labels[name], gauges, self._anomalies[name]))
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
        flagged = CounterMetricFamily("streamfill_anomalies", "Values flagged.")
        for row in rows:
            flagged.add_sample("streamfill_anomalies_total", row.labels, row.anomalies)
        yield flagged
        yield GaugeMetricFamily("streamfill_ready", "Whether the last step is recent.", ready)
        yield from self._of_the_work()

    def _of_the_work(self) -> Iterator[Metric]:
        for family, name, text, value in (
            (CounterMetricFamily, "steps", "Steps taken, with those of the history.", self.steps),
            (CounterMetricFamily, "failures", "Requests that were made again.", self.failures),
            (CounterMetricFamily, "warnings", "From Prometheus.", self._source.warnings),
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
