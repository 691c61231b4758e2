"""The inside of a model: checked numbers in, arrays of estimates out.

`Model` stands in front of a core for users. The engine and the frames work on the core itself.
"""

import abc
import copy
import itertools
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from math import nan
from threading import get_ident
from typing import Any, ClassVar, Generic, Protocol, TypeAlias, TypeVar

import numpy as np

from .. import _checks
from .._jit import pin, with_fields
from .._series import layer
from .._series.buffers import (
    ACTIVE,
    FILL,
    JUDGE,
    LEARN,
    MAINTAIN,
    MEAN,
    PREDICT,
    REFUSED,
    REPORT,
    RUN,
    Block,
    Buffers,
)
from .._series.kinds.counter import begin_forecasts_again
from .._series.options import SeriesOptions
from .._series.state import Layer
from .._state import container, migrations, schema
from .._time.times import Span, parse_span
from .._types import Floats, Json, Key, Name, Numbers
from . import dicts, rewinding
from .answers import LEVEL, Anomaly, anomalies_of, quantiles

EXACT_SKIP = 64  # steps of a silence that are filtered one by one
PATIENCE = 0.05  # seconds in a kernel, which can't be interrupted, under which a block doubles


class _Ends(Protocol):
    @property
    def buffers(self) -> Buffers: ...
    @property
    def layer(self) -> Layer: ...


State = TypeVar("State", bound=_Ends)
Parts: TypeAlias = dict[
    str, tuple[Any, schema.Axes]
]  # declared states, by the prefix of their names
NO_BLOCK = pin(Block(np.empty((0, 0)), np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((0, 0, 0))))

# What a model says of one step, by series: the values, the fills' bands, the forecasts with
# theirs, the score, the anomalies, and the series whose fault goes on.
Answer: TypeAlias = tuple[
    Numbers, dict[Key, Any], dict[Key, Any], float, dict[Name, Anomaly], list[Key]
]


class Core(abc.ABC, Generic[State]):
    """Keeps the kernels' arrays in step with the names of the series and the regressors.

    A kernel runs to its end, and Python builds a new state beside the old one before it takes it up
    in one move. So an exception, and Ctrl-C too, leaves the model whole.
    """

    kind: ClassVar[str]  # the model's name in saved state
    _step: Callable[[State, Block, int, int, int], int]  # the kernels' one entry
    _state: State  # pinned, and valid only while there are series
    _other: tuple[State, float, State] | None = None  # it, and the same at another level
    buffers: Buffers  # its own
    step: Span | None = None  # of the last frame with times
    thread = 0  # whose models may share its scratch, if any. `maintain` ends that in another
    _PINNED: ClassVar[Sequence[str]] = "_state", "_other", "buffers"  # which hold addresses

    def __init__(self, options: SeriesOptions) -> None:
        self.options = options
        self.series: list[Name] = []
        self.features: list[Name] = []
        self.known: frozenset[Name] = frozenset()
        self.scalar = False  # whether it is fed plain numbers
        self.untimed = False  # whether its periods are durations, and so unknown
        self._has_inputs = False  # whether the buffers hold regressors of an earlier call

    # One step.

    def regressors(self, x: object) -> Numbers:
        """Those of `x` that the model uses and that are not missing. Raises for a bad one."""
        if x is None:
            return {}
        if _checks.is_named(x):
            x = {name: value for name, value in x.items() if self.uses(name)}
            if not x.keys() <= set(self.features):
                for name in _checks.no_numbers(x, self.features):
                    warnings.warn(
                        f"regressor {name!r} is no number, so it is left out", stacklevel=3
                    )
                    del x[name]
        return _checks.observed(x, "regressor")

    def unknown_regressors(self, xs: Iterable[object]) -> list[Name]:
        """The names of numbers in these that the model would use, had it ever seen them."""
        return [name for x in xs for name in self.regressors(x) if name not in self.features]

    def learn(self, tick: Numbers, inputs: Numbers, level: float = LEVEL) -> None:
        """Advance one step. New names join."""
        if level == LEVEL and not inputs and self.step_quickly(LEARN, tick, None):
            return
        if inputs or not self.known.issuperset(tick):
            self.admit(list(tick), list(inputs))
            self.scalar &= self.known <= {_checks.SCALAR}
        if state := self._at_level(level):
            if self.features:
                self._load_inputs(inputs)
            if self._step(state, NO_BLOCK, LEARN, id(tick), 0) == MAINTAIN:
                self.maintain()

    def answer(self, level: float = LEVEL, inputs: Numbers | None = None) -> Answer:
        """For the step that was just learned, at that level. `inputs` are those of the next."""
        if not (state := self._at_level(level)):
            return {}, {}, {}, 0.0, {}, []
        if inputs:
            self._load_inputs(dict(zip(self.features, self.buffers.inputs, strict=True)) | inputs)
        parts: tuple[Any, ...] = ({}, {}, {}) + dicts.KEYS  # noqa: RUF005 (in half the time)
        self._step(state, NO_BLOCK, REPORT, 0, id(parts))
        buffers = self.buffers
        raised, active = buffers.alarm_count.tolist()
        return (
            parts[0],
            parts[1],
            parts[2],
            buffers.score.item(),
            anomalies_of(self.series, buffers) if raised else {},
            [*itertools.compress(self.series, buffers.alarms[ACTIVE].tolist())] if active else [],
        )

    def step_quickly(self, action: int, y: object, x: object, means: Numbers | None = None) -> bool:
        """Do `action` with a dict of numbers under known names. False for all else, errors too."""
        if type(y) is not dict or not self.series or self.thread not in (get_ident(), 0):
            return False
        if x is not None or self._has_inputs:
            inputs = self.regressors(x)
            if not inputs.keys() <= set(self.features):
                return False
            self._load_inputs(inputs)
        answer = 0 if means is None else id(means)
        outcome = self._step(self._state, NO_BLOCK, action, id(y), answer)
        if outcome == MAINTAIN:
            self.maintain()
        return outcome != REFUSED

    def maintain(self) -> None:
        """The work that a step has left to Python. Until it is done, a kernel refuses all."""

    def load(self, tick: Numbers, inputs: Numbers) -> None:
        """Put the part of a tick that the model knows into the buffers."""
        if self.series:
            self.buffers.values[:] = [tick.get(name, nan) for name in self.series]
            self._load_inputs(inputs)

    def fill(self, tick: Numbers, inputs: Numbers, level: float = LEVEL) -> Floats:
        """[4, series]. The tick's score is then in the buffers."""
        return self.buffers.filled if self._look(FILL, tick, inputs, level) else np.empty((4, 0))

    def judge(self, tick: Numbers, inputs: Numbers) -> dict[Name, Anomaly]:
        """The anomalies that learning this tick would raise."""
        self._look(JUDGE, tick, inputs, LEVEL)
        return self.anomalies()

    def _look(self, action: int, tick: Numbers, inputs: Numbers, level: float) -> bool:
        if state := self._at_level(level):
            self.load(tick, inputs)
            self._step(state, NO_BLOCK, action, 0, 0)
        return bool(state)

    def anomalies(self) -> dict[Name, Anomaly]:
        """Of the tick that was last judged or learned."""
        if not self.series or not self.buffers.alarm_count.item(0):
            return {}
        return anomalies_of(self.series, self.buffers)

    def predict(self, x: object, level: float = LEVEL) -> Floats:
        """[4, series]"""
        if x is not None or self._has_inputs:
            self._load_inputs(self.regressors(x))
        state = self._at_level(level)
        if state is None:
            return np.empty((4, 0))
        self._step(state, NO_BLOCK, PREDICT, 0, 0)
        return self.buffers.forecast

    def forecast(self, steps: int, xs: Iterable[object] = (), level: float = LEVEL) -> Floats:
        """[steps, 4, series]. `xs` are the regressors of each step."""
        path = np.empty((steps, 4, len(self.series)))
        inputs = np.full((steps, len(self.features)), nan)
        for row, known in zip(inputs, map(self.regressors, xs), strict=False):
            row[:] = [known.get(name, nan) for name in self.features]
        if (state := self._at_level(level)) and steps:
            self._has_inputs = bool(self.features)
            self._forecast(state, inputs, path)
            begin_forecasts_again(state.layer.learned.traits, path)
        return path

    def run_rows(
        self, level: float, table: Floats, inputs: Floats, fills: Floats, forecasts: Floats
    ) -> None:
        """Learn from each row, whose columns are the model's own, and write its answers."""
        if self._at_level(level):
            self._has_inputs = bool(self.features)
            self._in_turns(lambda: self._at_level(level), RUN, (table, inputs, fills, forecasts))
            self.maintain()

    def _in_turns(self, state: Callable[[], Any], action: int, block: Sequence[Floats]) -> None:
        """A few rows at a time, between which Python maintains the model and answers signals."""
        start, rows = 0, 1 + 1000 // self._width()
        while start < len(block[0]):
            began, part = time.monotonic(), [array[start : start + rows] for array in block]
            start += self._step(state(), pin(Block._make([*part, start, 0])), action, 0, 0)
            rows += rows * (time.monotonic() - began < PATIENCE and len(part[0]) == rows)

    def _load_inputs(self, inputs: Numbers) -> None:
        if self.series and self.features:
            self._has_inputs = True
            self._state.buffers.inputs[:] = [inputs.get(name, nan) for name in self.features]
            self._has_inputs = bool(inputs)

    def _at_level(self, level: float) -> State | None:
        """The same state, answering with intervals of this level."""
        self.maintain()
        if level == LEVEL:
            return self._state if self.series else None
        table = quantiles(level)
        if not self.series:
            return None
        if not self._other or self._other[0] is not self._state or self._other[1] != level:
            other = with_fields(self._state, buffers=self.buffers._replace(quantiles=table))
            self._other = self._state, level, other
        return self._other[2]

    # Series and regressors joining and leaving.

    def check_room(self, series: list[Name], features: list[Name]) -> None:
        """Raise ValueError if these could not join."""
        self._check_size(*self._joined(series, features))

    def admit(self, series: list[Name], features: list[Name]) -> None:
        if self.untimed and series:
            raise ValueError("a period that is a duration needs `fill_many` on a frame with times")
        series, features = self._joined(series, features)
        if len(series) > len(self.series) or len(features) > len(self.features):
            self._arrange(series, features)

    def drop(self, series: list[Name]) -> None:
        self._arrange([name for name in self.series if name not in series], self.features)

    def reconfigure(self, options: SeriesOptions) -> None:
        """A series of another kind starts afresh, since what was learned is of another quantity."""
        old, new = (
            np.array([given.kind_codes(self.series, untold) for untold in ("auto", "gauge")])
            for given in (self.options, options)
        )
        expected = dict(zip(self.series, self.predict(None)[MEAN].tolist(), strict=True))
        other = copy.deepcopy(self)
        other.options = options
        other.drop(list(itertools.compress(self.series, (old != new).any(axis=0))))
        if other.series:
            start = np.array([expected[name] for name in other.series])
            layer.start_from(other._state.layer, start)  # noqa: SLF001
        vars(self).update(vars(other))

    def _joined(self, series: list[Name], features: list[Name]) -> tuple[list[Name], list[Name]]:
        return (
            list(dict.fromkeys(self.series + series)),
            # Sorted, so that the order of a dict does not even change the rounding.
            list(dict.fromkeys(self.features + sorted(features, key=repr))),
        )

    def _arrange(self, series: list[Name], features: list[Name]) -> None:
        self._check_size(series, features)
        self.maintain()
        changes = self._rebuild(series, features) if series else {}
        if series:
            changes["_state"] = state = pin(changes["_state"])
            changes["buffers"] = state.buffers
            state.buffers.names[:] = [*map(id, series), id(None)]
        vars(self).update(changes, series=series, features=features, known=frozenset(series))

    def _new_layer(self, series: list[Name], *, asked: bool) -> Layer:
        new = layer.new_layer(self.options, series, asked=asked)
        if self.series:
            layer.carry(new, series, self._state.layer, self.series)
        return new

    def _layer_part(self) -> tuple[Any, schema.Axes]:
        return self._state.layer.learned, layer.axes_of(self._state.layer, self.series)

    def kinds(self) -> dict[Name, str]:
        return layer.kinds_of(self._state.layer, self.series) if self.series else {}

    def ignored(self) -> dict[Name, dict[str, int]]:
        return layer.ignored_of(self._state.layer, self.series) if self.series else {}

    def anomaly_counts(self) -> dict[Name, int]:
        counts = self._state.layer.learned.alarms["raised"].tolist() if self.series else []
        return dict(zip(self.series, map(int, counts), strict=True))

    # Saved state.

    def dump(self) -> tuple[Json, container.Arrays]:
        axes, arrays = self._saved()
        names: Json = {"series": self.series, "features": self.features}
        for name in self.series + self.features:
            if not isinstance(name, str | int | np.integer):
                raise TypeError(f"only text and integer names can be saved, not {name!r}")
        names |= {"step": str(self.step)} if self.step else {}
        return names | {"scalar": self.scalar, "plan": self._plan_to_save(), "axes": axes}, arrays

    def restore(self, header: Json, arrays: container.Arrays) -> None:
        """Take up what `dump` gave, in any format version."""
        series, features = list(header["series"]), list(header["features"])
        if len(set(series)) < len(series) or len(set(features)) < len(features):
            raise ValueError("a name occurs twice")
        self._adopt(header)
        self._arrange(series, features)
        self.scalar = bool(header["scalar"])
        self.step = parse_span(header["step"]) if "step" in header else None
        if series:
            header, arrays = migrations.upgrade(header, arrays)
            self._fill_state(header["axes"], arrays)

    def __getstate__(self) -> Json:
        """Copies and pickles go by the saved arrays too, which leave out scratch and addresses."""
        saved = self._saved()
        unpinned = {name: value for name, value in vars(self).items() if name not in self._PINNED}
        return unpinned | {"_learned": saved}

    def __setstate__(self, saved: Json) -> None:
        vars(self).update(saved, series=[], features=[], _has_inputs=False)
        axes, arrays = vars(self).pop("_learned")
        self._arrange(saved["series"], saved["features"])
        if self.series:
            self._fill_state(axes, arrays)

    def rewinder(self) -> Callable[[], None]:
        return rewinding.rewinder(self, self._state)

    def _parts(self) -> Parts:
        return {"series.": self._layer_part(), **self._own_parts()} if self.series else {}

    def _saved(self) -> tuple[Json, container.Arrays]:
        """The keys of the axes that the names and the plan don't decide, and the arrays."""
        self.maintain()
        axes: Json = {}
        arrays: Json = {}
        for prefix, (state, part_axes) in self._parts().items():
            arrays |= schema.save(state, prefix, axes)
            axes |= {name: part_axes[name] for name in ("slot", "candidate") if name in part_axes}
        return axes, arrays

    def _fill_state(self, then: schema.Axes, arrays: container.Arrays) -> None:
        left = dict(arrays)
        with np.errstate(all="ignore"):  # a number may be narrower than it was
            for prefix, (state, axes) in self._parts().items():
                schema.restore(state, axes, prefix, left, then)
        if left:
            raise ValueError(f"array {min(left)!r} has no place in the model")
        layer.check_restored(self._state.layer)

    def _plan_to_save(self) -> Json | None:
        """What else decides the shape of the state."""

    def _adopt(self, header: Json) -> None:
        """Take up a saved plan, before the state is built."""

    # What each model supplies. All but the first three need a series.

    @abc.abstractmethod
    def uses(self, feature: Name) -> bool: ...

    @abc.abstractmethod
    def _check_size(self, series: list[Name], features: list[Name]) -> None:
        """Raise ValueError if the model cannot hold these."""

    @abc.abstractmethod
    def _rebuild(self, series: list[Name], features: list[Name]) -> Json:
        """The attributes for these names, with all that is known of them in a new `_state`.

        Changes nothing.
        """

    @abc.abstractmethod
    def _own_parts(self) -> Parts: ...

    @abc.abstractmethod
    def _width(self) -> int:
        """About how many series of `Auto` would take as long over a row."""

    @abc.abstractmethod
    def _forecast(self, state: State, inputs: Floats, path: Floats) -> None:
        """Fill in the path, and leave what has been learned as it is."""

    @abc.abstractmethod
    def noise_covariance(self) -> Floats: ...

    @abc.abstractmethod
    def forecast_covariance(self) -> Floats:
        """The covariance behind the last `predict`."""

    @abc.abstractmethod
    def skip(self, steps: int) -> None:
        """Cross a silence in bounded time."""

    @abc.abstractmethod
    def turn_days(self, steps: float, day: float) -> None:
        """The local clock has jumped so many steps ahead. Seasons of whole days follow it."""


AnyCore: TypeAlias = Core[Any]


def silent_rows(rows: int, core: AnyCore) -> tuple[Floats, Floats, Floats, Floats]:
    """A block in which nothing is observed, and of which no answer is kept."""
    table, inputs = (np.full((rows, len(names)), nan) for names in (core.series, core.features))
    return table, inputs, np.empty((rows, 0, 0)), np.empty((rows, 0, 0))


def new_buffers(series: int, features: int, *, screened: bool) -> Buffers:
    values = np.full(series, nan)
    return Buffers(
        names=np.zeros(series + 1, np.int64),
        values=values,
        tick=values.copy() if screened else values,
        inputs=np.full(features, nan),
        filled=np.zeros((4, series)),
        forecast=np.zeros((4, series)),
        score=np.zeros(1),
        basis=np.zeros((4, series)),
        alarms=np.zeros((4, series)),
        alarm_count=np.zeros(2, np.int64),
        memo=np.zeros(1 + series + features),
        quantiles=quantiles(LEVEL),
    )
