"""A model as a step of a River pipeline."""

import collections
import copy
from collections.abc import Iterator
from typing import Any

from river import base

from .._checks import no_numbers, observed
from .._types import Key
from .auto import Auto
from .model import Model, core_of

Row = dict[Key, Any]  # River's own type for features and targets
MOST_WAITING = 100_000  # rows of a delayed imputer, past which the oldest is forgotten


class Imputer(base.MiniBatchTransformer):
    """A River transformer that fills the gaps in each `x`, from the past and the other features.

    Text, dates and other features that are no numbers pass through.

    Parameters
    ----------
    model
        The model that fills. By default, `Auto()`.
    delayed
        For a pipeline whose labels come late, or never. The model then learns as it transforms,
        and a row gets the same fill again when the pipeline learns from it.

    Examples
    --------
    >>> from river import linear_model, preprocessing
    >>> import streamfill
    >>> regression = preprocessing.StandardScaler() | linear_model.LinearRegression()
    >>> pipeline = streamfill.Imputer() | regression
    >>> pipeline.learn_one({"a": 1.0, "b": 2.0}, 3.0)
    >>> pipeline.learn_one({"a": 1.5, "b": None}, 3.5)
    """

    # For an imputer that was pickled without them.
    delayed = False
    _batch: tuple[Any, Any] | None = None

    def __init__(self, model: Model | None = None, delayed: bool = False) -> None:
        self.model, self.delayed = _or_default(model), delayed
        # A pipeline learns from a tick and then transforms it. That must not fill the step after,
        # so `learn_one` keeps the tick, a copy of it, and its fill for the next `transform_one`.
        self._learned: tuple[object, Row, Row] | None = None
        self._transformed_first = False
        self._waiting = _Waiting()

    def learn_one(self, x: Row) -> None:
        """Learn from the row `x`, and advance one step."""
        if self.delayed:
            earlier = self._waiting.take(x)
            self._learned = (
                None,
                dict(x),
                self._fill(x, learning=True) if earlier is None else earlier,
            )
            return
        filled = self._fill(x, learning=True)
        # After transform-then-learn an equal tick may well be the next one, so only `x` will do.
        self._learned = (x if self._transformed_first else None, dict(x), filled)
        self._transformed_first = False

    def transform_one(self, x: Row) -> Row:
        """The row `x`, with its gaps filled."""
        learned, self._learned = self._learned, None
        if learned and (learned[0] is None or learned[0] is x) and _same(learned[1], x):
            return learned[2]
        self._transformed_first = True
        filled = self._fill(x, learning=self.delayed)
        if self.delayed:
            self._waiting.put(x, dict(filled))
        return filled

    def learn_many(self, X: Any) -> None:
        """From the pandas frame `X`, whose fills `transform_many` then gives."""
        self._batch = X.copy(), self._fill_many(X, learning=True)

    def transform_many(self, X: Any) -> Any:
        """Fill rows `X` that follow those that were learned, each from the rows before it."""
        batch, self._batch = self._batch, None
        if batch and batch[0].equals(X):
            return batch[1]
        return self._fill_many(X, learning=False)

    def _fill_many(self, X: Any, *, learning: bool) -> Any:
        """A frame can't leave out a series' rows before its first value, so they get that value."""
        new = [name for name in X.select_dtypes("number") if name not in self.model.series]
        if self.delayed:
            rows = []
            for row in X.to_dict("records"):
                if learning:
                    self.learn_one(row)
                rows.append(self.transform_one(row))
            filled = type(X)(rows, X.index, X.columns)
        else:
            filled = (self.model if learning else copy.deepcopy(self.model)).fill_many(X)
        if new:
            filled[new] = filled[new].bfill(limit_area="outside")
        return filled.drop(columns=[name for name in new if filled[name].isna().all()])

    def _fill(self, x: Row, *, learning: bool) -> Row:
        known = core_of(self.model).known
        others = {} if known.issuperset(x) else no_numbers(x, known)
        tick = {name: value for name, value in x.items() if name not in others} if others else x
        filled = self.model.fill_one(tick)
        if learning:
            self.model.learn_one(tick)
        return filled | others if others else filled

    def __getstate__(self) -> dict[str, object]:
        """The caller's own dict is not part of the state."""
        mine = self._learned if self._learned and self._learned[0] is None else None
        return {**vars(self), "_learned": mine}

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, object]]:
        yield {"model": Auto()}


class _Waiting:
    """The fills of rows whose labels have not come. Equal rows wait in their order."""

    def __init__(self) -> None:
        self._fills = collections.OrderedDict[tuple[str, ...], collections.deque[Row]]()
        self._count = 0

    def put(self, x: Row, filled: Row) -> None:
        self._fills.setdefault(_key(x), collections.deque()).append(filled)
        self._count += 1
        if self._count > MOST_WAITING:
            self._pop(next(iter(self._fills)))

    def take(self, x: Row) -> Row | None:
        return self._pop(key) if (key := _key(x)) in self._fills else None

    def _pop(self, key: tuple[str, ...]) -> Row:
        filled, self._count = self._fills[key].popleft(), self._count - 1
        if not self._fills[key]:
            del self._fills[key]
        return filled


def _key(x: Row) -> tuple[str, ...]:
    """Its values that are not missing, so that None and NaN are one."""
    others = no_numbers(x, frozenset())
    numbers = observed({name: x[name] for name in x.keys() - others.keys()}, "series")
    return tuple(sorted(map(repr, (numbers | others).items())))


class Regressor(base.MultiTargetRegressor):
    """A River multi-target regressor that forecasts the next `y`, with `x` as regressors.

    Parameters
    ----------
    model
        The model that forecasts. By default, `Auto()`.

    Examples
    --------
    >>> import streamfill
    >>> regressor = streamfill.Regressor()
    >>> for _ in range(5):
    ...     regressor.learn_one({}, {"a": 1.0, "b": 2.0})
    >>> regressor.predict_one({})
    {'a': 1.0, 'b': 2.0}
    """

    def __init__(self, model: Model | None = None) -> None:
        self.model = _or_default(model)

    def learn_one(self, x: Row, y: Row, **kwargs: object) -> None:
        """Learn from a step. `kwargs` are River's, and are not used."""
        self.model.learn_one(y, x)

    def predict_one(self, x: Row) -> Any:
        """The next step's forecast, given its regressors."""
        return self.model.predict_one(x)

    def learn_many(self, X: object, y: object) -> None:
        """From a frame `X` of regressors, and one of series with the same rows."""
        self.model.learn_many(y, X)

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, object]]:
        yield {"model": Auto()}


def _or_default(model: Model | None) -> Model:
    if model is not None and not isinstance(model, Model):
        raise TypeError(f"model must be a streamfill model, got {model!r}")
    return Auto() if model is None else model


def _same(left: Row, right: Row) -> bool:
    """Equal, with NaN equal to itself."""
    return left.keys() == right.keys() and all(
        value is right[name]
        or value == right[name]
        or (value != value and right[name] != right[name])
        for name, value in left.items()
    )
