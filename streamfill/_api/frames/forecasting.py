"""The library's way in to a table of forecasts."""

import copy
import functools
import itertools
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import narwhals as nw
import numpy as np

from ..._checks import check_series_count
from ..._core.answers import LEVEL, checked_level
from ..._core.core import AnyCore
from ..._engine import forecaster
from ..._engine.driver import suppose_period
from ..._engine.forecaster import Job, LongTable, Past, Question, checked_quantiles
from ..._series.options import Statistic
from ..._time.cycles import Cycle, Period, horizon_in_steps
from ..._time.times import Span
from ..._types import Floats, Frame, Name
from ..auto import Auto
from ..model import Model, core_of
from .fleets import Fleet, Unit, find_units
from .keys import By, Keys, find_keys, split, stamps_of
from .long_frame import long_frame
from .stream_rows import find_streams
from .table import Table, regressor_columns, warn_of_empty

Progress = Callable[[float], None] | None


def forecast(
    table: Frame,
    horizon: Cycle,
    time: Name | None = None,
    by: By = None,
    period: Period = None,
    x: Sequence[Name] = (),
    future: object = None,
    level: float = LEVEL,
    quantiles: Sequence[float] = (),
    model: Model | None = None,
    *,
    statistic: Statistic | None = None,
    progress: Progress = None,
    fleet: Fleet = False,
) -> Frame:
    """Forecast each series of `table`, a pandas or polars frame, past its last row.

    The result has a row for each stream, time and series. Its columns are those of `by`, the time
    (or `step`, if there is none), `series`, `mean`, `std`, `lower`, `upper` and the quantiles.

    Parameters
    ----------
    horizon
        A number of steps, or with a time a duration such as "14d".
    time, by, fleet
        As for `backfill`. Each stream is forecast alone, and many on all cores. The devices of a
        fleet are all forecast from its last step.
    period
        The length of a cycle in steps or as a duration, or of several. By default it is found.
    x, future
        The columns that are regressors, and a frame of their values ahead, with the same time and
        `by` columns. With no `future`, they are the rows at the end that have only regressors.
    level, quantiles
        The share that `lower` and `upper` should hold, and chances such as 0.9 that get a column.
    model
        Each stream starts from a copy of it. By default, `Auto()`.
    statistic
        "median" or "mean", as for `Auto`. By default, the model's.
    progress
        Called with the share that is done. By default a terminal shows a bar.

    Examples
    --------
    >>> import pandas as pd
    >>> sales = pd.DataFrame({"sales": [3.0, 5.0, 9.0, 4.0] * 10})
    >>> forecast(sales, 3, period=4)[["step", "mean"]].round().to_numpy().tolist()
    [[40.0, 3.0], [41.0, 5.0], [42.0, 9.0]]
    """
    question = Question(0, 0, checked_level(level), checked_quantiles(quantiles))
    maker = _Maker.of(model, period, statistic)
    source = _Source.of(table, find_keys(table, time, by, fleet), x, maker)
    jobs = source.jobs(horizon, question, maker)
    if future is None:
        parts = [job.past.split() for job in jobs]
    else:
        parts = [
            *zip((job.past for job in jobs), source.ahead(future, time, by, jobs), strict=True)
        ]
    jobs = [
        job._replace(past=past, ahead=ahead) for job, (past, ahead) in zip(jobs, parts, strict=True)
    ]
    return cast(Frame, source.answer(jobs, progress))


def backtest(
    table: Frame,
    horizon: Cycle,
    windows: int = 5,
    time: Name | None = None,
    by: By = None,
    period: Period = None,
    x: Sequence[Name] = (),
    level: float = LEVEL,
    quantiles: Sequence[float] = (),
    model: Model | None = None,
    *,
    statistic: Statistic | None = None,
    progress: Progress = None,
    fleet: Fleet = False,
) -> Frame:
    """`forecast` each of the last `windows` stretches of `horizon`, from the rows before it.

    The result also has `origin`, the last time that was seen, and `actual`. The regressors of a
    window are taken as known.

    `table`, `time`, `by`, `fleet`, `period`, `x`, `level`, `quantiles`, `model`, `statistic` and
    `progress` are as for `forecast`.

    >>> import pandas as pd
    >>> sales = pd.DataFrame({"sales": [3.0, 5.0, 9.0, 4.0] * 10})
    >>> backtest(sales, 2, windows=2, period=4)[["mean", "actual"]].round().to_numpy().tolist()
    [[3.0, 3.0], [5.0, 5.0], [9.0, 9.0], [4.0, 4.0]]
    """
    if not isinstance(windows, int | np.integer) or windows < 1:
        raise ValueError(f"windows must be a whole number from 1, got {windows!r}")
    question = Question(0, int(windows), checked_level(level), checked_quantiles(quantiles))
    maker = _Maker.of(model, period, statistic)
    source = _Source.of(table, find_keys(table, time, by, fleet), x, maker)
    jobs = source.jobs(horizon, question, maker)
    jobs = [job._replace(past=job.past.split()[0]) for job in jobs]
    return cast(Frame, source.answer(jobs, progress))


def _bar(done: float) -> None:
    if sys.stderr and sys.stderr.isatty():
        bar = f"Forecasting {'#' * int(30 * done):-<30} {done:4.0%}"
        print(" " * len(bar) if done == 1 else bar, end="\r", file=sys.stderr)


class _Maker(NamedTuple):
    model: Model

    @classmethod
    def of(cls, model: Model | None, period: Period, statistic: Statistic | None) -> "_Maker":
        model = Auto() if model is None else model
        if not isinstance(model, Model):
            raise TypeError(f"model must be a streamfill model, got {model!r}")
        given = {"period": period, "statistic": statistic}
        changes = {name: value for name, value in given.items() if value is not None}
        if changes and model.series:
            raise ValueError(f"the model has learned already, so it keeps its own {min(changes)}")
        return cls(model.clone(changes) if changes else model)

    def core(self, periods: list[float], step: Span | None) -> AnyCore:
        core = core_of(self.model)
        core = (
            core_of(self.model.clone({"period": periods})) if core.untimed else copy.deepcopy(core)
        )
        if not periods:
            suppose_period(core, step)
        return core


class _Source(NamedTuple):
    keys: Keys
    table: Table
    names: list[Name]
    units: list[Unit]

    @classmethod
    def of(cls, table: object, keys: Keys, x: Sequence[Name], maker: _Maker) -> "_Source":
        native = nw.from_native(table, eager_only=True, allow_series=True, pass_through=True)
        if not isinstance(native, nw.DataFrame | nw.Series):
            raise TypeError("expected a pandas or polars frame; for an array, use `Auto.forecast`")
        source, core = Table(table, keys.names, x), core_of(maker.model)
        if not len(source.values):
            raise ValueError("the table has no rows")
        check_series_count(len(source.names))
        label = "y" if source.label in (None, "") else source.label
        core.options.warn_of_unmatched(names := [label] if source.flat else source.names)
        streams = find_streams(keys, len(source.values))
        tables = (names, source.values), (source.features, source.inputs)
        units = list(find_units(keys, streams, *tables, core))
        for unit in units if keys.time is not None else ():
            if unit.stream.grid is None:
                name = unit.stream.name
                raise ValueError(f"the times of stream {name!r} show no step to go on by")
            if unit.wide:
                unit.wide.refuse_own_regressors()
        return cls(keys, source, names, units)

    def jobs(self, horizon: Cycle, question: Question, maker: _Maker) -> list[Job]:
        jobs = []
        for stream, names, values, features, inputs, members, wide in self.units:
            steps, slots = stream.whole(names, values, features, inputs)
            like = stream.times[-1] if stream.times else None
            periods = stream.in_steps(cast(Period, maker.model.period))
            jobs.append(
                Job(
                    Past(stream.name, steps, slots, stream.grid, like),
                    question._replace(horizon=horizon_in_steps(horizon, stream.step, 1)),
                    functools.partial(maker.core, periods, stream.step),
                    self.table.inputs[:0],
                    [(own.stream.name, self.names, own.columns) for own in members if wide],
                )
            )
        return jobs

    def ahead(self, future: object, time: Name | None, by: By, jobs: list[Job]) -> list[Floats]:
        """Each stream's regressors, step by step from its end."""
        if not self.table.features:
            raise ValueError("future holds regressors, so x must name them")
        keys, inputs = (
            find_keys(future, time, by),
            regressor_columns(future, self.table.features, "future"),
        )
        if (keys.time is None, len(keys.by)) != (self.keys.time is None, len(self.keys.by)):
            raise ValueError("future needs the same time and by columns as the table")
        rows_of, found = split(keys.by, len(inputs)), list[Floats]()
        stamps = None if keys.time is None or not len(inputs) else stamps_of(keys.time)
        for unit, job in zip(self.units, jobs, strict=True):
            found.append(np.full((job.question.horizon, len(self.table.features)), np.nan))
            for stream, _, _ in unit.members:
                rows = rows_of.get(stream.key, np.empty(0, int))
                steps = np.arange(len(rows))
                if job.past.grid and stamps:
                    steps = job.past.grid.locate_all(stamps.take(rows))[0] - job.past.slots[-1] - 1
                wanted = (steps >= 0) & (steps < job.question.horizon)
                if len(np.unique(steps[wanted])) < wanted.sum():
                    raise ValueError(f"future has two rows for one step of stream {stream.name!r}")
                known, given = found[-1][steps[wanted]], inputs[rows[wanted]]
                if (np.abs(known - given) > 0).any():
                    raise ValueError(f"the future of stream {stream.name!r} is not its fleet's")
                found[-1][steps[wanted]] = np.fmax(known, given)
        return found

    def answer(self, jobs: list[Job], progress: Progress) -> Any:
        firsts = np.array([own.stream.rows[0] for unit in self.units for own in unit.members])
        as_frame = long_frame(self.keys, firsts, jobs, self.table.backend)
        jobs, outlooks = forecaster.by_device(jobs, forecaster.run_all(jobs, progress or _bar))
        empty = np.isnan(self.table.values).all(axis=0).ravel()
        warn_of_empty(itertools.compress(jobs[0].past.steps.names, empty))
        return as_frame(LongTable.of(jobs, outlooks))
