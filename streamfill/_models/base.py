"""The interface that every model shares: names and dicts outside, arrays and kernels inside."""

import abc
import copy
import itertools
import struct
from collections.abc import Container, Iterator, Mapping, Sequence
from math import isnan, nan
from typing import Any

import numpy as np

from .. import _codec
from .._kernels.pinned import Pinned
from .._kernels.ports import FILL, LEARN, PREDICT, Ports
from .._kernels.series.state import Layer
from .._series import layer
from .._series.told import Bounds, Kinds, MaxFill, SeriesOptions
from .._types import MAX_HORIZON, Floats, Name
from . import batch, ticks
from .answers import LEVEL, Interval, Joint, quantiles
from .parameters import dump_parameters, listed
from .river_base import Forecaster

SCALAR = "y"  # the name of the one series in a feed of plain numbers

Features = Mapping[Any, Any] | None


class Model(Forecaster):
    """What `Auto`, `MIWDLM` and `PSPP` have in common. It is not meant to be subclassed.

    A tick `y` is a dict of values by series, or a plain number. An absent key, `None` and NaN all
    mean missing. `x` holds regressors, and one that is missing keeps its last value.
    """

    _step: Any  # the kernels' entries, as static methods
    _run: Any

    def __init__(self) -> None:
        self._series: list[Name] = []
        self._features: list[Name] = []
        self._scalar = False
        self._state: Any = None  # the kernels' pinned arrays, with `ports` among them
        self._known: frozenset[Name] = frozenset()
        self._layout = ""  # how `struct` packs a tick
        self._has_inputs = False  # whether the ports hold regressors of an earlier call

    def _tell(self, kinds: Kinds, bounds: Bounds, max_fill: MaxFill) -> None:
        """Each model calls this first. River reads the arguments back from their attributes."""
        self.kinds, self.bounds, self.max_fill = kinds, listed(bounds), max_fill
        self._options = SeriesOptions(kinds, bounds, max_fill)

    @property
    def series(self) -> list[Name]:
        """The names of the series, in the order that they joined."""
        return list(self._series)

    @property
    def covariance(self) -> Floats:
        """The learned noise covariance, in the order of `series`."""
        return self._noise_covariance() if self._series else np.empty((0, 0))

    def learn_one(self, y: Any, x: Features = None) -> None:
        """Learn from a tick and advance one step. Bad input raises, and changes nothing."""
        if not (self._load_quickly(y, x) and self._step(self._state, LEARN, 0)):
            self._learn_carefully(y, x)

    def fill_one(
        self, y: Any, x: Features = None, *, with_interval: bool = False, level: float = LEVEL
    ) -> Any:
        """The tick with its gaps filled, from the past and the rest of the tick. Changes nothing.

        A series that has never been observed is left out, and so is one in a gap past `max_fill`.
        """
        if level == LEVEL and self._load_quickly(y, x) and self._step(self._state, FILL, 0):
            return self._answer(self._state.ports.filled, with_interval)
        tick = self._load_carefully(y, x)
        answer = self._ask(FILL, with_interval, level)
        for name, value in tick.items():
            if name not in answer:
                answer[name] = Interval(value, 0.0, value, value) if with_interval else value
        return answer if isinstance(y, Mapping) else answer.get(SCALAR)

    def predict_one(
        self, x: Features = None, *, with_interval: bool = False, level: float = LEVEL
    ) -> Any:
        """The forecast for the next step. Changes nothing."""
        if x is not None or self._has_inputs:
            self._load_inputs(self._regressors(x))
        if level == LEVEL and self._series:
            self._step(self._state, PREDICT, 0)
            answer = self._answer(self._state.ports.forecast, with_interval)
        else:
            answer = self._ask(PREDICT, with_interval, level)
        return answer.get(SCALAR) if self._scalar else answer

    def predict_joint(self, x: Features = None) -> Joint:
        """The mean and covariance of the next tick."""
        self.predict_one(x)
        if not self._series:
            return Joint([], np.empty(0), np.empty((0, 0)))
        mean = self._state.ports.forecast[0]
        seen = np.flatnonzero(~np.isnan(mean))
        covariance = self._forecast_covariance()[np.ix_(seen, seen)]
        return Joint([self._series[j] for j in seen], mean[seen], covariance)

    def forecast(
        self,
        horizon: int,
        xs: Sequence[Features] | None = None,
        *,
        with_interval: bool = False,
        level: float = LEVEL,
    ) -> list[Any]:
        """Forecasts for the next `horizon` steps. Changes nothing."""
        if not 0 <= horizon <= MAX_HORIZON:
            raise ValueError(f"horizon must be from 0 to {MAX_HORIZON:,}, got {horizon!r}")
        if xs is not None and len(xs) != horizon:
            raise ValueError(f"xs has {len(xs)} entries for a horizon of {horizon}")
        future, forecasts = copy.deepcopy(self), []
        for x in [None] * horizon if xs is None else xs:
            forecasts.append(future.predict_one(x, with_interval=with_interval, level=level))
            future.learn_one({}, x and {name: x[name] for name in self._features if name in x})
        return forecasts

    def score_one(self, y: Any, x: Features = None) -> float:
        """How surprising the tick is. Changes nothing.

        The score is the largest distance, in standard deviations, of a value from what the past
        and the other values imply. Ordinary ticks score below 3 or 4.
        """
        self._load_carefully(y, x)
        self._ask(FILL, False, LEVEL)
        return float(self._state.ports.score[0]) if self._series else 0.0

    def fill_many(
        self, table: Any, x: Any = None, *, with_interval: bool = False, level: float = LEVEL
    ) -> Any:
        """`fill_one` and then `learn_one` on each row of an array or a data frame, compiled.

        Returns the same kind of table, or an `Interval` of four. `x` is a table of regressors.
        """
        return batch.fill_many(self, table, x, with_interval, level)

    def explain(self) -> dict[str, Any]:
        """What the model has learned. Changes nothing.

        `kinds` gives the kind in force for each series. `ignored` counts, by series and reason,
        the readings that went out as they came but were not learned from.
        """
        if not self._series:
            return {"kinds": {}, "ignored": {}}
        known: Layer = self._state.layer
        return {
            "kinds": layer.kinds_of(known, self._series),
            "ignored": layer.by_reason(known.learned.ignored, self._series),
        }

    def drop(self, *series: Name) -> None:
        """Forget these series. The others keep what they have learned."""
        if unknown := [name for name in series if name not in self._known]:
            raise KeyError(f"the model has no series {unknown[0]!r}")
        self._arrange([name for name in self._series if name not in series], self._features)

    def skip(self, steps: int) -> None:
        """Cross this many steps with nothing observed, in bounded time and in phase."""
        if steps < 0:
            raise ValueError(f"steps must not be negative, got {steps!r}")
        if self._series:
            self._skip(int(steps))

    def to_bytes(self) -> bytes:
        """The whole model, for `streamfill.from_bytes`. It continues bit for bit."""
        for name in self._series + self._features:
            if not isinstance(name, str | int):
                raise TypeError(f"only text and integer names can be saved, not {name!r}")
        header = {
            "model": self._kind(),
            "parameters": dump_parameters(self._get_params()),
            "series": self._series,
            "features": self._features,
            "scalar": self._scalar,
            "plan": self._plan_to_save(),
        }
        return _codec.encode("model", header, self._saved() if self._series else {})

    def _record(self, y: Any, observed: Container[Any], x: Features) -> dict[str, Any]:
        """Learn from a tick, and give the model's part of its record."""
        self.learn_one(y, x)
        values, filled, forecast, score = {}, {}, {}, 0.0
        if self._series:
            ports: Ports = self._state.ports
            self._step(self._state, PREDICT, 0)
            fills, aheads, score = (
                ports.filled.T.tolist(),
                ports.forecast.T.tolist(),
                ports.score.item(),
            )
            for name, fill, (mean, std, lower, upper) in zip(
                self._series, fills, aheads, strict=True
            ):
                if mean == mean:
                    forecast[name] = {"mean": mean, "std": std, "lower": lower, "upper": upper}
                if fill[0] == fill[0]:
                    values[name] = fill[0]
                    if name not in observed:
                        filled[name] = {"std": fill[1], "lower": fill[2], "upper": fill[3]}
        return {
            "values": values,
            "filled": filled,
            "forecast_time": None,
            "forecast": forecast,
            "score": score,
        }

    # What each model supplies.

    @classmethod
    @abc.abstractmethod
    def _kind(cls) -> str:
        """The model's name in saved state."""

    @abc.abstractmethod
    def _check_size(self, series: list[Name], features: list[Name]) -> None:
        """Raise ValueError if the model cannot hold these."""

    @abc.abstractmethod
    def _rebuild(self, series: list[Name], features: list[Name]) -> Any:
        """A state for these names, with all that is known of those that the model has now."""

    @abc.abstractmethod
    def _uses(self, feature: Name) -> bool: ...

    @abc.abstractmethod
    def _own_parts(self) -> Iterator[tuple[str, Any, Any]]:
        """Each array of the state that has to be saved, with the index of the part that does."""

    @abc.abstractmethod
    def _noise_covariance(self) -> Floats: ...

    @abc.abstractmethod
    def _forecast_covariance(self) -> Floats:
        """The covariance behind the last PREDICT."""

    @abc.abstractmethod
    def _skip(self, steps: int) -> None: ...

    @abc.abstractmethod
    def _turn_days(self, steps: float, day: float) -> None:
        """The local clock has jumped so many steps ahead. Seasons of whole days follow it."""

    def _plan_to_save(self) -> Any:
        """What else decides the shape of the state, as JSON."""

    def _adopt(self, plan: Any) -> None:
        """Take up a saved plan, before the state is built."""

    def _from_version_1(self, arrays: _codec.Arrays) -> _codec.Arrays:
        """Saved arrays in today's format. What that version did not learn starts afresh."""
        return self._saved() | dict(arrays)

    def _run_rows(self, level: float, table: Floats, inputs: Floats, *answers: Floats) -> None:
        self._run(self._at_level(level), table, inputs, *answers)

    def _parts(self) -> Iterator[tuple[str, Any, Any]]:
        yield from layer.learned_arrays(self._state.layer)
        yield from self._own_parts()

    def _saved(self) -> dict[str, Any]:
        return {name: array[part] for name, array, part in self._parts()}

    def _restore(self, arrays: _codec.Arrays) -> None:
        """Fill a new state of the right size from `_saved` arrays."""
        for name, array, part in self._parts():
            array[part] = _codec.fitting(arrays, name, array[part])
        layer.check_restored(self._state.layer)

    def _new_layer(self, series: list[Name], *, asked: bool) -> Layer:
        new = layer.new_layer(self._options, series, asked=asked)
        if self._state:
            layer.carry_layer(new, series, self._state.layer, self._series)
        return new

    # Ticks into the ports, and answers out of them.

    def _load_quickly(self, y: Any, x: Features) -> bool:
        """Load a dict of numbers under known names. False for all else, errors included."""
        if type(y) is not dict or not self._known.issuperset(y) or not self._series:
            return False
        if x is not None or self._has_inputs:
            inputs = self._regressors(x)
            if not inputs.keys() <= set(self._features):
                return False
            self._load_inputs(inputs)
        values = [nan if value is None else value for value in map(y.get, self._series)]
        try:
            struct.pack_into(self._layout, self._state.ports.values, 0, *values)
        except struct.error:
            return False
        return True

    def _load_carefully(self, y: Any, x: Features) -> dict[Name, float]:
        """Check a tick and load the part that the model knows. Returns all that it observes."""
        tick = self._checked(y)
        self._load_inputs(self._regressors(x))
        if self._series:
            self._state.ports.values[:] = [tick.get(name, nan) for name in self._series]
        return tick

    def _learn_carefully(self, y: Any, x: Features) -> None:
        self._admit(list(self._checked(y)), list(self._regressors(x)))
        self._load_carefully(y, x)
        if self._series:
            self._step(self._state, LEARN, 0)
        if not isinstance(y, Mapping):
            self._scalar = True
        elif y:
            self._scalar = False

    def _checked(self, y: Any) -> dict[Name, float]:
        if isinstance(y, Mapping):
            return ticks.observed(y, "series")
        if hasattr(y, "__len__") or self._known - {SCALAR}:
            expected = "a dict of values by series" + ("" if self._series else ", or a number")
            raise TypeError(f"a tick must be {expected}; got {type(y).__name__}")
        return ticks.observed({SCALAR: y}, "series")

    def _regressors(self, x: Features) -> dict[Name, float]:
        if x is None:
            return {}
        if isinstance(x, Mapping):
            x = {name: value for name, value in x.items() if self._uses(name)}
        return ticks.observed(x, "regressor")

    def _load_inputs(self, inputs: dict[Name, float]) -> None:
        if self._series and self._features:
            self._state.ports.inputs[:] = [inputs.get(name, nan) for name in self._features]
            self._has_inputs = bool(inputs)

    def _ask(self, action: int, with_interval: bool, level: float) -> dict[Name, Any]:
        state = self._state if level == LEVEL else self._at_level(level)
        if not self._series:
            return {}
        self._step(state, action, 0)
        ports: Ports = state.ports
        return self._answer(ports.filled if action == FILL else ports.forecast, with_interval)

    def _at_level(self, level: float) -> Any:
        """The same state, answering with intervals of another level."""
        table = quantiles(level)
        if not self._series:
            return None
        ports = self._state.ports._replace(quantiles=table)
        return Pinned(self._state.contents._replace(ports=ports))

    def _answer(self, rows: Floats, with_interval: bool) -> dict[Name, Any]:
        means = rows[0].tolist()
        values = map(Interval._make, rows.T.tolist()) if with_interval else means
        answer = dict(zip(self._series, values))  # noqa: B905 (the check costs a tenth of a tick)
        if isnan(sum(means)):  # a series has had no reading yet, or its gap is past `max_fill`
            for name in itertools.compress(self._series, map(isnan, means)):
                del answer[name]
        return answer

    # Series and regressors joining and leaving.

    def _admit(self, series: list[Name], features: list[Name]) -> None:
        new_series, new_features = self._with(series, features)
        if len(new_series) > len(self._series) or len(new_features) > len(self._features):
            self._arrange(new_series, new_features)

    def _with(self, series: list[Name], features: list[Name]) -> tuple[list[Name], list[Name]]:
        return (
            list(dict.fromkeys(self._series + series)),
            # Sorted, so that the order of a dict does not even change the rounding.
            list(dict.fromkeys(self._features + sorted(features, key=repr))),
        )

    def _arrange(self, series: list[Name], features: list[Name]) -> None:
        self._check_size(series, features)
        self._pin(self._rebuild(series, features) if series else None)
        self._series, self._features = series, features
        self._known, self._layout = frozenset(series), f"{len(series)}d"

    def _pin(self, state: Any) -> None:
        self._state = state and Pinned(state)


def new_ports(series: int, features: int, *, screened: bool) -> Ports:
    values = np.full(series, nan)
    return Ports(
        values=values,
        tick=values.copy() if screened else values,
        inputs=np.full(features, nan),
        filled=np.zeros((4, series)),
        forecast=np.zeros((4, series)),
        score=np.zeros(1),
        memo=np.zeros(1 + series + features),
        quantiles=quantiles(LEVEL),
    )
