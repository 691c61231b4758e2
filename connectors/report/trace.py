"""A sketch of each series in bounded memory, however many records there are."""

import collections
import heapq
import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamfill._core.answers import Anomaly
from streamfill._engine.ledger import Entries
from streamfill._engine.records import Ahead, Forecast, RecordData
from streamfill._engine.settings import resolve
from streamfill._engine.steps import Answers
from streamfill._engine.streams import Streams
from streamfill._series.state import TURN
from streamfill._time.stamps import Stamps
from streamfill._time.times import Time
from streamfill._types import Array, Floats

from .close_ups import CloseUps

BUCKETS = 600  # a longer stream is drawn as buckets of several steps
RECENT = 200  # steps that are also kept one by one
MAX_STREAMS, MAX_SERIES, MAX_FLAGS = 12, 400, 50
BEYOND = 24  # steps of forecast that are drawn, unless there is a horizon
_CHUNK = 512

# Layers of a step. A bucket keeps the lowest and the highest of each.
OBSERVED, FILL, LOWER, UPPER, FORECAST, AHEAD_LOWER, AHEAD_UPPER, TRUTH, FLAGGED = range(9)
LAYERS = 9
# Sums by series.
VALUES, GAPS, JUDGED, ERROR, HELD_ERROR, COVERED, FLAGS = range(7)


class Flag(NamedTuple):
    """An anomaly; or with no score, a value that a repair suspects."""

    score: float
    time: str
    series: str
    value: float
    expected: float
    reason: str


def _facts(anomaly: Anomaly) -> tuple[float, float, str]:
    return anomaly["score"], anomaly["expected"], anomaly.get("reason", "")


class Trace:
    """One stream."""

    def __init__(self, *, close_up: bool = False) -> None:
        self.close_ups = CloseUps(UPPER + 1) if close_up else None
        self.names: dict[str, None] = {}
        self.steps, self.width = 0, 1  # the latter is steps to a bucket
        self.times: list[Time] = []  # of the buckets
        self.low, self.high = np.full((2, BUCKETS, LAYERS, 0), np.nan)
        self.gaps = np.zeros((BUCKETS, 0))
        self.sums = np.zeros((7, 0))
        self.recent: Floats = np.empty((0, LAYERS, 0))
        self.recent_times = collections.deque[Time](maxlen=RECENT)
        self.flags: list[Flag] = []
        self.next_time: Time | None = None
        self.beyond: list[Ahead] = []  # the last step
        self.products: Floats = np.zeros((0, 0))  # of the signs of changes, for correlations
        self.kinds: Mapping[str, str] = {}
        self.ignored: Mapping[str, Mapping[str, int]] = {}
        self._held = np.zeros(0)
        self._circular = np.zeros(0, bool)  # whether an interval of the series has crossed north
        self._ahead: dict[str, Forecast] = {}
        self._pending: list[tuple[Time, list[tuple[float, ...]]]] = []

    def add(self, record: RecordData, truth: dict[str, float] | None = None) -> None:
        values, filled = record["values"], record["filled"]
        self._name(values)
        row, nan = list[tuple[float, ...]](), math.nan
        flagged = dict.fromkeys(record.get("suspect", ()), (math.inf, nan, ""))
        flagged |= {n: _facts(a) for n, a in record.get("anomalies", {}).items()}
        for name in self.names:
            value, band, ahead = values.get(name, nan), filled.get(name), self._ahead.get(name)
            real = truth.get(name, nan) if truth and band else nan
            now = (nan, value, band["lower"], band["upper"]) if band else (value, nan, nan, nan)
            then = (ahead["mean"], ahead["lower"], ahead["upper"]) if ahead else (nan, nan, nan)
            row.append((*now, *then, real, value if name in flagged else nan))
        for name, (score, expected, reason) in flagged.items():
            self._flag(Flag(score, str(record["time"]), name, values[name], expected, reason))
        self._ahead, self.next_time = record.get("forecast", {}), record.get("forecast_time")
        self._pending.append((record["time"], row))
        if len(self._pending) >= _CHUNK:
            self.settle()

    def add_block(
        self, times: Sequence[Time] | Stamps, answers: Answers, truth: Floats | None = None
    ) -> None:
        names, mean, filled = answers.names, answers.tables[0], answers.filled
        valued = ~np.isnan(mean)
        order = np.argsort(valued.argmax(axis=0), kind="stable")
        self._name([names[j] for j in order if valued[:, j].any()])
        layers = np.full((LAYERS, len(mean), len(names)), np.nan)
        layers[OBSERVED] = np.where(filled, np.nan, mean)
        layers[FILL : UPPER + 1] = np.where(filled, answers.tables[:3], np.nan)
        if answers.forecasts is not None:
            layers[FORECAST : AHEAD_UPPER + 1] = answers.forecasts
        if truth is not None:
            layers[TRUTH] = np.where(filled, truth, np.nan)
        places = {name: j for j, name in enumerate(names)}
        flags = [
            (row, j, math.inf, math.nan, "") for row, j in np.argwhere(answers.suspect).tolist()
        ]
        for row, found in answers.flagged:
            flags += [(row, places[n], *_facts(anomaly)) for n, anomaly in found.items()]
        for row, j, score, expected, reason in flags:
            layers[FLAGGED, row, j] = mean[row, j]
            self._flag(Flag(score, str(times[row]), names[j], mean.item(row, j), expected, reason))
        self.absorb(times, layers.transpose(1, 0, 2)[..., [places[name] for name in self.names]])

    def _name(self, names: Collection[str]) -> None:
        if len(self.names) < MAX_SERIES and not all(map(self.names.__contains__, names)):
            self.settle()
            self.names = dict.fromkeys(list(self.names | dict.fromkeys(names))[:MAX_SERIES])

    def _flag(self, flag: Flag) -> None:
        (heapq.heappushpop if len(self.flags) >= MAX_FLAGS else heapq.heappush)(self.flags, flag)

    def settle(self) -> None:
        """Fold the steps that are waiting into the sketch."""
        if self._pending:
            times, rows = zip(*self._pending, strict=True)
            self._pending = []
            steps = np.array(rows, float).reshape(len(rows), len(self.names), LAYERS)
            self.absorb(times, steps.transpose(0, 2, 1))

    def future(self) -> Floats:
        """[steps, layers, series] of the forecast beyond the last step."""
        steps = np.full((len(self.beyond), LAYERS, len(self.names)), np.nan)
        for step, ahead in zip(steps, self.beyond, strict=True):
            for j, name in enumerate(self.names):
                if forecast := ahead["forecast"].get(name):
                    step[FORECAST : AHEAD_UPPER + 1, j] = (
                        forecast["mean"],
                        forecast["lower"],
                        forecast["upper"],
                    )
        _unwrap_arcs(steps)
        return steps

    def absorb(self, times: Sequence[Time] | Stamps, steps: Floats) -> None:
        """`steps` is [steps, layers, series]."""
        self._widen(steps.shape[2])
        self._circular |= _unwrap_arcs(steps)
        while self.steps + len(steps) > BUCKETS * self.width:
            self._halve()
        numbers = self.steps + np.arange(len(steps))
        buckets, starts = np.unique(numbers // self.width, return_index=True)
        self.low[buckets] = np.fmin(self.low[buckets], np.fmin.reduceat(steps, starts))
        self.high[buckets] = np.fmax(self.high[buckets], np.fmax.reduceat(steps, starts))
        self.gaps[buckets] += np.add.reduceat(1.0 * ~np.isnan(steps[:, FILL]), starts)
        self.times += [times[i] for i in np.flatnonzero(numbers % self.width == 0).tolist()]
        self.recent = np.concatenate([self.recent, steps])[-RECENT:]
        self.recent_times.extend(times[i] for i in range(len(times))[-RECENT:])
        self._judge(steps)
        if self.close_ups:
            self.close_ups.add(times, steps)
        self.steps += len(steps)

    def _judge(self, steps: Floats) -> None:
        seen = steps[:, OBSERVED]
        held = np.vstack([self._held, seen])
        last = np.maximum.accumulate(np.where(np.isnan(held), 0, np.arange(len(held))[:, None]))
        held = np.take_along_axis(held, last, axis=0)
        self._held, change = held[-1], self._short_way(seen - held[:-1])
        signs = np.nan_to_num(np.sign(change))
        self.products += signs.T @ signs
        miss = self._short_way(seen - steps[:, FORECAST])
        error, near = np.abs(miss), np.where(self._circular, steps[:, FORECAST] + miss, seen)
        warm = (self.steps + np.arange(len(steps)) >= 20)[:, None]
        judged = ~np.isnan(error + change) & warm
        inside = (steps[:, AHEAD_LOWER] <= near) & (near <= steps[:, AHEAD_UPPER])
        parts = [~np.isnan(seen), ~np.isnan(steps[:, FILL]), judged]
        parts += [np.where(judged, part, 0.0) for part in (error, np.abs(change), inside)]
        self.sums += np.sum([*parts, ~np.isnan(steps[:, FLAGGED])], axis=1)

    def _short_way(self, change: Floats) -> Floats:
        return np.where(self._circular, (change + TURN / 2) % TURN - TURN / 2, change)

    def _widen(self, p: int) -> None:
        if more := p - len(self._held):
            fillers = dict.fromkeys(("low", "high", "recent", "_held"), np.nan) | {
                "gaps": 0,
                "sums": 0,
                "_circular": False,
            }
            for name, filler in fillers.items():
                array = getattr(self, name)
                padding = [(0, 0)] * (array.ndim - 1) + [(0, more)]
                setattr(self, name, np.pad(array, padding, constant_values=filler))
            self.products = np.pad(self.products, (0, more))

    def _halve(self) -> None:
        for array, merge, empty in (
            (self.low, np.fmin, np.nan),
            (self.high, np.fmax, np.nan),
            (self.gaps, np.add, 0),
        ):
            array[: BUCKETS // 2] = merge(array[::2], array[1::2])
            array[BUCKETS // 2 :] = empty
        self.times, self.width = self.times[::2], 2 * self.width


def _unwrap_arcs(steps: Floats) -> Array:
    """Draw an arc across north on the side of its mean. Returns which series had one."""
    circular = np.zeros(steps.shape[2], bool)
    for mean, lower, upper in (FILL, LOWER, UPPER), (FORECAST, AHEAD_LOWER, AHEAD_UPPER):
        across, west = steps[:, lower] > steps[:, upper], steps[:, mean] >= steps[:, lower]
        steps[:, upper] += TURN * (across & west)
        steps[:, lower] -= TURN * (across & ~west)
        circular |= across.any(axis=0)
    return circular


class Traces:
    def __init__(self, level: float) -> None:
        self.interval = f"{100 * level:.6g}% interval"
        self.streams: dict[str, Trace] = {}
        self.left_out = self.close_up = False
        self.accounts: Mapping[str, tuple[Entries, Entries]] = {}  # each stream's gaps and totals
        self.every: str | None = None

    def of(self, stream: str) -> Trace | None:
        """None for a stream that there is no room for."""
        if stream not in self.streams and len(self.streams) < MAX_STREAMS:
            self.streams[stream] = Trace(close_up=self.close_up)
        self.left_out |= stream not in self.streams
        return self.streams.get(stream)

    def add(self, record: RecordData, truth: dict[str, float] | None = None) -> None:
        if trace := self.of(record["stream"]):
            trace.add(record, truth)

    def look_ahead(self, streams: Streams) -> None:
        """After the last record."""
        for name, trace in self.streams.items():
            trace.settle()
            steps = resolve(streams.settings).horizon or min(BEYOND, trace.steps // 5 + 1)
            trace.beyond = streams.ahead(name, steps, trace.next_time)
