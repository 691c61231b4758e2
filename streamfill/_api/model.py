"""What users call on every model: dicts and tables in, and the same out."""

import functools
import itertools
import warnings
from collections.abc import Mapping, Sequence
from math import isnan
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, cast, overload

import numpy as np

from .. import _checks
from .._core.answers import LEVEL, Anomaly, Interval, Joint
from .._core.core import AnyCore
from .._series.buffers import FILL, LEARN, MEAN, PREDICT
from .._series.options import Bounds, Kinds, MaxFill, MinChange, SeriesOptions, Statistic
from .._state import container
from .._time.cycles import Cycle, Period, horizon_in_steps
from .._types import Floats, Frame, Key, Labelled, Name, Numbers, Rows
from .parameters import dump_parameters, listed
from .river_base import Forecaster

if TYPE_CHECKING:
    from .frames.fleets import Fleet
    from .frames.keys import By

Values: TypeAlias = Mapping[Key, float | None]
Features: TypeAlias = Mapping[Key, object] | None
Ahead: TypeAlias = Sequence[Features] | Labelled | None
# A feed of plain numbers gets plain answers, which no signature can know. `| Any` lets an editor
# offer the methods of a dict, and spares a user of such a feed false alarms.
Means: TypeAlias = dict[Name, float] | Any
Intervals: TypeAlias = dict[Name, Interval[float]] | Any


class Model(Forecaster):
    """What `Auto`, `MIWDLM` and `PSPP` have in common. It is not meant to be subclassed.

    A tick `y` is a dict of values by series, or a plain number. An absent key, `None` and NaN all
    mean missing. `x` holds regressors, and one that is missing keeps its last value.

    `with_interval` gives an `Interval` for each number, to hold the share `level` of the values.

    >>> import streamfill
    >>> model = streamfill.Auto()
    >>> for value in [5.0, 5.0, None, 5.0]:
    ...     model.learn_one(value)
    >>> model.predict_one(), model.fill_one(None)
    (5.0, 5.0)
    """

    _core: AnyCore
    period: object

    def _tell(
        self,
        kinds: Kinds,
        bounds: Bounds,
        max_fill: MaxFill,
        anomaly_rate: float,
        statistic: Statistic,
        rules: Sequence[str] | None,
        min_change: MinChange,
    ) -> SeriesOptions:
        """River reads a model's arguments back from its attributes."""
        self.kinds, self.bounds, self.max_fill = kinds, listed(bounds), max_fill
        self.anomaly_rate, self.statistic, self.rules = anomaly_rate, statistic, listed(rules)
        self.min_change = min_change
        return SeriesOptions(
            kinds, bounds, max_fill, anomaly_rate, statistic, rules or (), min_change
        )

    @property
    def series(self) -> list[Name]:
        """The names of the series, in the order that they joined."""
        return list(self._core.series)

    @property
    def covariance(self) -> Floats:
        """The learned noise covariance, in the order of `series`."""
        return self._core.noise_covariance() if self._core.series else np.empty((0, 0))

    def learn_one(self, y: Values | float | None, x: Features = None) -> None:
        """Learn from a tick and advance one step. Bad input raises, and changes nothing."""
        core = self._core
        if core.step_quickly(LEARN, y, x):
            return
        core.learn(_checks.tick(y, core.known), core.regressors(x))
        if not _checks.is_named(y):
            core.scalar = True
        elif len(y):
            core.scalar = False

    @overload
    def fill_one(
        self,
        y: Values,
        x: Features = ...,
        *,
        with_interval: Literal[False] = ...,
        level: float = ...,
    ) -> dict[Name, float]: ...
    @overload
    def fill_one(
        self, y: Values, x: Features = ..., *, with_interval: Literal[True], level: float = ...
    ) -> dict[Name, Interval[float]]: ...
    @overload
    def fill_one(
        self,
        y: float | None,
        x: Features = ...,
        *,
        with_interval: Literal[False] = ...,
        level: float = ...,
    ) -> float | None: ...
    @overload
    def fill_one(
        self,
        y: float | None,
        x: Features = ...,
        *,
        with_interval: Literal[True],
        level: float = ...,
    ) -> Interval[float] | None: ...
    def fill_one(
        self,
        y: Values | float | None,
        x: Features = None,
        *,
        with_interval: bool = False,
        level: float = LEVEL,
    ) -> object:
        """The tick with its gaps filled, from the past and the rest of the tick. Changes nothing.

        A series that has never been observed is left out, and so is one in a gap past `max_fill`.
        """
        core = self._core
        means: Numbers = {}
        if level == LEVEL and core.step_quickly(FILL, y, x, means):
            return _by_name(core.series, core.buffers.filled, True) if with_interval else means
        tick = _checks.tick(y, core.known)
        answer = _by_name(core.series, core.fill(tick, core.regressors(x), level), with_interval)
        for name, value in tick.items():
            if name not in answer:
                answer[name] = Interval(value, 0.0, value, value) if with_interval else value
        return answer if _checks.is_named(y) else answer.get(_checks.SCALAR)

    @overload
    def predict_one(
        self, x: Features = ..., *, with_interval: Literal[False] = ..., level: float = ...
    ) -> Means: ...
    @overload
    def predict_one(
        self, x: Features = ..., *, with_interval: Literal[True], level: float = ...
    ) -> Intervals: ...
    def predict_one(
        self, x: Features = None, *, with_interval: bool = False, level: float = LEVEL
    ) -> object:
        """The forecast for the next step. Changes nothing."""
        core = self._core
        answer: dict[Name, Any] = {}
        if with_interval or level != LEVEL or not core.step_quickly(PREDICT, answer, x, answer):
            answer = _by_name(core.series, core.predict(x, level), with_interval)
        return answer.get(_checks.SCALAR) if core.scalar else answer

    def predict_joint(self, x: Features = None) -> Joint:
        """The mean and covariance of the next tick."""
        core, mean = self._core, self._core.predict(x)[MEAN]
        if not core.series:
            return Joint([], np.empty(0), np.empty((0, 0)))
        seen = np.flatnonzero(~np.isnan(mean))
        covariance = core.forecast_covariance()[np.ix_(seen, seen)]
        return Joint([core.series[j] for j in seen], mean[seen], covariance)

    @overload
    def forecast(
        self,
        horizon: Cycle,
        xs: Ahead = ...,
        *,
        with_interval: Literal[False] = ...,
        level: float = ...,
    ) -> list[Means]: ...
    @overload
    def forecast(
        self,
        horizon: Cycle,
        xs: Ahead = ...,
        *,
        with_interval: Literal[True],
        level: float = ...,
    ) -> list[Intervals]: ...
    def forecast(
        self,
        horizon: Cycle,
        xs: Ahead = None,
        *,
        with_interval: bool = False,
        level: float = LEVEL,
    ) -> Sequence[object]:
        """Forecasts for the next `horizon` steps. Changes nothing.

        `horizon` may be a duration, once `fill_many` has been given times. `xs` are the regressors
        of each step: dicts, or the rows of a frame.
        """
        core = self._core
        horizon = horizon_in_steps(horizon, core.step)
        rows = () if xs is None else _rows(xs)
        if xs is not None and len(rows) != horizon:
            raise ValueError(f"xs has {len(rows)} entries for a horizon of {horizon}")
        if not core.series:
            warnings.warn("the model has learned nothing, so it has no forecast", stacklevel=2)
        elif unknown := core.unknown_regressors(rows):
            known = ", ".join(map(repr, core.features)) or "none"
            problem = f"regressor {unknown[0]!r} was never learned from, so it is left out"
            warnings.warn(f"{problem}; the model has {known}", stacklevel=2)
        steps = _by_step(core.series, core.forecast(horizon, rows, level), with_interval)
        return [step.get(_checks.SCALAR) for step in steps] if core.scalar else steps

    def score_one(self, y: Values | float | None, x: Features = None) -> float:
        """How surprising the tick is. Changes nothing.

        The score is the largest distance, in standard deviations, of a value from what the past
        and the other values imply. Ordinary ticks score below 3 or 4.
        """
        core = self._core
        core.fill(_checks.tick(y, core.known), core.regressors(x))
        return float(core.buffers.score[0]) if core.series else 0.0

    def anomalies_one(self, y: Values | float | None, x: Features = None) -> dict[Name, Anomaly]:
        """The series whose reading in this tick is an anomaly. Changes nothing.

        Each has its `value`, the `expected` one, a `score` in standard deviations and a `reason`.
        Ask before `learn_one`. A series has none in its first 120 readings, and a lasting fault is
        named once.
        """
        core = self._core
        return core.judge(_checks.tick(y, core.known), core.regressors(x))

    @overload
    def fill_many(
        self,
        table: Frame,
        x: object = ...,
        *,
        with_interval: Literal[False] = ...,
        level: float = ...,
        time: Name | None = ...,
        by: "By" = ...,
        fleet: "Fleet" = ...,
        with_anomalies: Literal[False] = ...,
    ) -> Frame: ...
    @overload
    def fill_many(
        self,
        table: Frame,
        x: object = ...,
        *,
        with_interval: Literal[True],
        level: float = ...,
        time: Name | None = ...,
        by: "By" = ...,
        fleet: "Fleet" = ...,
        with_anomalies: Literal[False] = ...,
    ) -> Interval[Frame]: ...
    @overload
    def fill_many(
        self,
        table: Rows,
        x: object = ...,
        *,
        with_interval: Literal[False] = ...,
        level: float = ...,
        time: Name | None = ...,
        by: "By" = ...,
        fleet: "Fleet" = ...,
        with_anomalies: Literal[False] = ...,
    ) -> Floats: ...
    @overload
    def fill_many(
        self,
        table: Rows,
        x: object = ...,
        *,
        with_interval: Literal[True],
        level: float = ...,
        time: Name | None = ...,
        by: "By" = ...,
        fleet: "Fleet" = ...,
        with_anomalies: Literal[False] = ...,
    ) -> Interval[Floats]: ...
    @overload
    def fill_many(
        self,
        table: object,
        x: object = ...,
        *,
        with_interval: bool = ...,
        level: float = ...,
        time: Name | None = ...,
        by: "By" = ...,
        fleet: "Fleet" = ...,
        with_anomalies: Literal[True],
    ) -> tuple[Any, Any]: ...
    def fill_many(
        self,
        table: object,
        x: object = None,
        *,
        with_interval: bool = False,
        level: float = LEVEL,
        time: Name | None = None,
        by: "By" = None,
        fleet: "Fleet" = False,
        with_anomalies: bool = False,
    ) -> object:
        """`fill_one` and then `learn_one` on each row of an array or a data frame, compiled.

        Returns the same kind of table, or an `Interval` of four. `x` is a table of regressors.

        With a pandas `DatetimeIndex` or `PeriodIndex`, or the column that `time` names, absent rows
        are gaps and the order of the rows does not matter. `by` names the columns that tell streams
        apart. Each then starts from a copy of the model, which stays as it was. With `fleet=True`
        they are devices that fill each other, and with a column's name those that share its value.

        `with_anomalies` returns a pair, of that and a frame with a row for each anomaly.
        """
        from .frames.live import LiveTable  # the libraries of frames take a while to load

        live, made = LiveTable(table, x, time, by, fleet), list[Model]()

        def timed(periods: list[float]) -> AnyCore:
            made.append(self.clone({"period": periods}))
            return core_of(made[-1])

        if live.source.flat and not self._core.series:
            self._also_as_scalar(live.source.label)
        depth, period = 4 if with_interval else 1, cast(Period, self.period)
        self._core, tables = live.fill(
            self._core, period, timed, depth, level, flagging=with_anomalies
        )
        if made and not live.several:
            self.period = made[0].period
        filled = Interval(*tables) if with_interval else tables[MEAN]
        return (filled, live.anomalies()) if with_anomalies else filled

    def learn_many(self, table: object, x: object = None, *, time: Name | None = None) -> None:
        """`fill_many` with this `table`, `x` and `time`, where the fills are not wanted."""
        self.fill_many(cast(Rows, table), x, time=time)

    def _also_as_scalar(self, label: Name) -> None:
        """A lone series is learned as plain numbers, so what was said under its name moves over."""
        options: list[Any] = [
            {**given, _checks.SCALAR: given[label]}
            if isinstance(given, Mapping) and label in given
            else given
            for given in vars(self._core.options).values()
        ]
        self._core.options.warn_of_unmatched([label, _checks.SCALAR])
        self._core.options = self._tell(*options)

    def explain(self) -> dict[str, Any]:
        """What the model has learned. Changes nothing.

        `kinds` gives the kind in force for each series. `ignored` counts, by series and reason,
        the readings that went out as they came but were not learned from.
        """
        return {"kinds": self._core.kinds(), "ignored": self._core.ignored()}

    def drop(self, *series: Name) -> None:
        """Forget these series. The others keep what they have learned."""
        if unknown := [name for name in series if name not in self._core.known]:
            raise KeyError(f"the model has no series {unknown[0]!r}")
        self._core.drop(list(series))

    def skip(self, steps: int) -> None:
        """Cross this many steps with nothing observed, in bounded time and in phase."""
        if steps < 0:
            raise ValueError(f"steps must not be negative, got {steps!r}")
        if self._core.series:
            self._core.skip(int(steps))

    def to_bytes(self) -> bytes:
        """The whole model, for `streamfill.from_bytes`. It continues bit for bit."""
        header, arrays = self._core.dump()
        about = {"model": self._core.kind, "parameters": dump_parameters(self._get_params())}
        return container.encode("model", about | header, arrays)


def core_of(model: Model) -> AnyCore:
    """The library's own way in. Users get no name for it."""
    return model._core  # noqa: SLF001


def reconfigure(model: Model, options: SeriesOptions) -> None:
    """Change what a model was told of its series, and keep what it has learned."""
    core_of(model).reconfigure(model._tell(**vars(options)))  # noqa: SLF001


def _rows(xs: object) -> Sequence[object]:
    if not hasattr(xs, "shape") or getattr(xs, "dtype", None) == np.object_:
        return list(cast(Sequence[object], xs))
    import narwhals as nw

    if isinstance(frame := nw.from_native(xs, eager_only=True, pass_through=True), nw.DataFrame):
        return list(frame.iter_rows(named=True))
    return [dict(enumerate(row)) for row in np.asarray(xs).reshape(xs.shape[0], -1).tolist()]


_as_interval = functools.partial(tuple.__new__, Interval)  # quicker than `_make`


def _by_name(series: list[Name], rows: Floats, with_interval: bool) -> dict[Name, object]:
    means = rows[MEAN].tolist()
    values = map(_as_interval, rows.T.tolist()) if with_interval else means
    answer: dict[Name, object] = dict(zip(series, values, strict=True))
    if isnan(sum(means)):  # a series has had no reading yet, or its gap is past `max_fill`
        for name in itertools.compress(series, map(isnan, means)):
            del answer[name]
    return answer


def _by_step(series: list[Name], path: Floats, with_interval: bool) -> list[dict[Name, object]]:
    if np.isnan(path[:, MEAN]).any():
        return [_by_name(series, rows, with_interval) for rows in path]
    columns = path.swapaxes(0, 1)[: 4 if with_interval else 1]
    means, *others = (column.ravel().tolist() for column in columns)
    cells = map(_as_interval, zip(means, *others, strict=True)) if others else iter(means)
    return [dict(zip(series, cells, strict=False)) for _ in range(len(path))]
