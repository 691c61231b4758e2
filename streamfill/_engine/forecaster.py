"""Forecasts from whole streams: past their ends, or of their last windows. For frames and files."""

import copy
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from .._core.answers import LEVEL
from .._core.core import AnyCore
from .._series import devices
from .._series.buffers import LOWER, MEAN, UPPER
from .._time.grid import Grid
from .._time.local_clock import LocalClock
from .._time.times import Time
from .._types import Floats, Ints, Name
from .driver import Driver
from .steps import Steps

ESTIMATES = "mean", "std", "lower", "upper"
MOST_ROWS = 50_000_000  # of a table of forecasts
BATCH = 25  # streams
MANY_CELLS, STREAM_CELLS = 1_000_000, 500  # that are worth new processes; a stream's least cost


class Past(NamedTuple):
    """One stream. With no grid, a step's slot is its number, and so is its time."""

    name: str
    steps: Steps
    slots: Ints
    grid: Grid | None
    like: Time | None  # whose kind and zone its times take

    def part(self, rows: slice) -> Self:
        return self._replace(steps=self.steps.part(rows), slots=self.slots[rows])

    def split(self) -> tuple[Self, Floats]:
        """Without the steps at its end that have only regressors; and those regressors."""
        read = np.flatnonzero(~np.isnan(self.steps.values).all(axis=1))
        end = read[-1] + 1 if len(read) and self.steps.features else len(self.slots)
        return self.part(slice(end)), self.steps.inputs[end:]

    def time_of(self, slot: int) -> Time:
        return slot if self.grid is None or self.like is None else self.grid.start(slot, self.like)


class Question(NamedTuple):
    horizon: int
    windows: int = 0  # to test at the end, and 0 for a forecast past it
    level: float = LEVEL
    quantiles: Sequence[float] = ()


class Job(NamedTuple):
    past: Past
    question: Question
    new_core: functools.partial[AnyCore]  # the same for equal arguments
    ahead: Floats  # [steps, features] the regressors past the end
    members: Sequence[tuple[str, list[Name], slice]] = ()  # of a fleet: names, series and columns

    def check(self) -> None:
        (horizon, windows, *_), past = self.question, self.past
        tested = horizon * windows
        if tested >= len(past.slots):
            raise ValueError(
                f"stream {past.name!r} has {len(past.slots):,} steps, too few to test "
                f"{windows:,} windows of {horizon:,}"
            )
        if tested and past.steps.skipped[-tested:].any():
            raise ValueError(f"stream {past.name!r} has too long a silence among the windows")
        known = np.zeros((horizon, len(past.steps.features)), bool)
        known[: len(self.ahead)] = ~np.isnan(self.ahead[:horizon])
        needed = ~np.isnan(past.steps.inputs).all(axis=0) & (not windows)
        for step, k in np.argwhere(needed & ~known)[:1].tolist():
            raise ValueError(
                f"regressor {past.steps.features[k]!r} of stream {past.name!r} has no value at "
                f"{past.time_of(int(past.slots[-1]) + 1 + step)}, which is to be forecast"
            )


class Outlook(NamedTuple):
    """Of one stream, from one origin or several."""

    origins: Ints  # the last slot that each has seen
    estimates: Floats  # [origins, horizon, ESTIMATES and quantiles, series]
    actual: Floats  # [origins, horizon, series]
    kinds: dict[Name, str]
    ignored: dict[Name, dict[str, int]]


def by_device(jobs: Sequence[Job], outlooks: Sequence[Outlook]) -> tuple[list[Job], list[Outlook]]:
    """With one of each for each device of a fleet."""
    pairs = []
    for job, outlook in zip(jobs, outlooks, strict=True):
        pairs += [] if job.members else [(job, outlook)]
        for name, series, columns in job.members:
            steps, keys = job.past.steps, job.past.steps.names[columns]
            own = steps._replace(names=series, values=steps.values[:, columns])
            names = dict(zip(series, keys, strict=True))
            facts = devices.own(names, outlook.kinds), devices.own(names, outlook.ignored)
            tables = outlook.estimates[..., columns], outlook.actual[..., columns]
            past = job.past._replace(name=name, steps=own)
            pairs.append((job._replace(past=past), Outlook(outlook.origins, *tables, *facts)))
    return [job for job, _ in pairs], [outlook for _, outlook in pairs]


def checked_quantiles(quantiles: Sequence[float]) -> list[float]:
    chances = list(dict.fromkeys(np.atleast_1d(quantiles).tolist()))
    if not all(isinstance(chance, float) and 1e-9 < chance < 1 - 1e-9 for chance in chances):
        raise ValueError(f"quantiles must be between 0 and 1, such as 0.9, got {quantiles!r}")
    return chances


def run_all(jobs: Sequence[Job], show: Callable[[float], None]) -> list[Outlook]:
    """On all cores, if there is enough to do. Raises ValueError before any work."""
    import joblib

    rows = sum(
        len(j.past.steps.names) * j.question.horizon * (j.question.windows or 1) for j in jobs
    )
    if rows > MOST_ROWS:
        raise ValueError(f"{rows:,} forecasts are past the limit of {MOST_ROWS:,}")
    for job in jobs:
        job.check()
    cells = sum(job.past.steps.values.size + STREAM_CELLS for job in jobs)
    workers = -1 if len(jobs) > 1 and cells > MANY_CELLS else 1
    size = min(-(-len(jobs) // 20), BATCH)
    batches = (joblib.delayed(_run_batch)(jobs[k : k + size]) for k in range(0, len(jobs), size))
    outlooks = []
    for done in joblib.Parallel(workers, return_as="generator")(batches):
        outlooks += done
        show(len(outlooks) / len(jobs))
    return outlooks


def _run_batch(jobs: Sequence[Job]) -> list[Outlook]:
    """Building a model takes longer than a short stream, so like streams take turns in one."""
    outlooks, built = [], None
    for job in jobs:
        steps = job.past.steps
        starting = [
            list(itertools.compress(names, ~np.isnan(table[0])))
            for names, table in ((steps.names, steps.values), (steps.features, steps.inputs))
        ]
        if (key := (job.new_core.args, starting)) != built:
            core = job.new_core()
            core.admit(starting[0], list(filter(core.uses, starting[1])))
            rewind, built = (core.rewinder(), key) if core.series else (lambda: None, None)
        rewind()
        outlooks.append(run(job, core))
    return outlooks


def run(job: Job, core: AnyCore | None = None) -> Outlook:
    past, (horizon, windows, level, quantiles), core = (
        job.past,
        job.question,
        core or job.new_core(),
    )
    driver = Driver(LEVEL, LocalClock(past.grid.step if past.grid else None).day)
    ends = [len(past.slots) - horizon * back for back in range(windows, 0, -1) or [0]]
    names, features, learned = past.steps.names, past.steps.features, 0
    estimates = np.full((len(ends), horizon, len(ESTIMATES) + len(quantiles), len(names)), np.nan)
    actual = np.full((len(ends), horizon, len(names)), np.nan)
    for window, end in enumerate(ends):
        driver.run(core, past.part(slice(learned, end)).steps, 0)
        learned, ahead = end, job.ahead
        if windows:
            tested = past.part(slice(end, end + horizon)).steps
            actual[window], ahead = tested.values, tested.inputs
        xs = [dict(zip(features, row, strict=True)) for row in ahead[:horizon].tolist()]
        paths = [core.forecast(horizon, xs, level), *_quantiles(core, horizon, xs, quantiles)]
        places = {name: place for place, name in enumerate(core.series)}
        known = [j for j, name in enumerate(names) if name in places]
        found = np.concatenate(paths, axis=1)
        estimates[window][..., known] = found[..., [places[names[j]] for j in known]]
    return Outlook(
        past.slots[np.subtract(ends, 1)], estimates, actual, core.kinds(), core.ignored()
    )


def _quantiles(
    core: AnyCore, horizon: int, xs: Sequence[object], chances: Sequence[float]
) -> Iterator[Floats]:
    """Each is an end of an interval around the median."""
    if chances and core.options.statistic != "median":
        core = copy.deepcopy(core)
        core.reconfigure(dataclasses.replace(core.options, statistic="median"))
    paths: dict[float, Floats] = {}
    for chance in chances:
        level = round(abs(2 * chance - 1), 12) or LEVEL
        if level not in paths:
            paths[level] = core.forecast(horizon, xs, level)
        yield paths[level][:, [MEAN if chance == 0.5 else LOWER if chance < 0.5 else UPPER]]


class LongTable(NamedTuple):
    """A row for each stream, origin, time and series, in that order."""

    streams: Ints  # the job of each row
    moments: Ints  # its place in `times`
    origins: Ints  # and that of its origin
    times: list[Time]
    series: list[object]
    numbers: dict[str, Floats]
    actual: Floats

    @classmethod
    def of(cls, jobs: Sequence[Job], outlooks: Sequence[Outlook]) -> Self:
        times, series, places = list[Time](), list[object](), []
        for index, (job, outlook) in enumerate(zip(jobs, outlooks, strict=True)):
            windows, horizon, width = outlook.actual.shape
            steps = np.repeat(np.arange(windows * horizon), width)
            places.append(
                [0 * steps + index, len(times) + 1 + steps, len(times) + steps // horizon * horizon]
            )
            first = int(outlook.origins[0])
            times += map(job.past.time_of, range(first, first + windows * horizon + 1))
            series += job.past.steps.names * (windows * horizon)
        names = [*ESTIMATES, *(f"{chance:.10g}" for chance in jobs[0].question.quantiles)]
        numbers = np.hstack(
            [np.moveaxis(o.estimates, 2, 0).reshape(len(names), -1) for o in outlooks]
        )
        actual = np.concatenate([outlook.actual.ravel() for outlook in outlooks])
        streams, moments, origins = np.hstack(places)
        return cls(
            streams, moments, origins, times, series, dict(zip(names, numbers, strict=True)), actual
        )


def naive(values: Floats, horizon: int, period: float) -> Floats:
    """[horizon, series]: the latest reading at each phase; where there is none, the last of all."""
    cycle = max(round(period), 1)
    cycles = np.full((math.ceil(len(values) / cycle) * cycle, values.shape[1]), np.nan)
    cycles[len(cycles) - len(values) :] = values
    by_phase = _latest(cycles.reshape(-1, cycle, values.shape[1]))
    return np.where(np.isnan(by_phase), _latest(values), by_phase)[np.arange(horizon) % cycle]


def _latest(values: Floats) -> Floats:
    back = np.isnan(values[::-1]).argmin(axis=0)
    latest: Floats = np.take_along_axis(values[::-1], back[None], axis=0)[0]
    return latest
