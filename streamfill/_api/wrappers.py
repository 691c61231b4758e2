"""A model as a step of a River pipeline."""

from collections.abc import Iterator
from typing import Any

from river import base

from .._types import Key
from .auto import Auto
from .model import Model

Row = dict[Key, Any]  # River's own type for features and targets


class Imputer(base.Transformer):
    """A River transformer that fills the gaps in each `x`, from the past and the other features.

    Parameters
    ----------
    model
        The model that fills. By default, `Auto()`.

    Examples
    --------
    >>> from river import linear_model, preprocessing
    >>> import streamfill
    >>> pipeline = (
    ...     streamfill.Imputer() | preprocessing.StandardScaler() | linear_model.LinearRegression()
    ... )
    >>> pipeline.learn_one({"a": 1.0, "b": 2.0}, 3.0)
    >>> pipeline.learn_one({"a": 1.5, "b": None}, 3.5)
    """

    def __init__(self, model: Model | None = None) -> None:
        self.model = _or_default(model)
        # A pipeline learns from a tick and then transforms it. That must not fill the step after,
        # so `learn_one` keeps the tick, a copy of it, and its fill for the next `transform_one`.
        self._learned: tuple[object, Row, Row] | None = None
        self._transformed_first = False

    def learn_one(self, x: Row) -> None:
        filled = self.model.fill_one(x)
        self.model.learn_one(x)
        # After transform-then-learn an equal tick may well be the next one, so only `x` will do.
        self._learned = (x if self._transformed_first else None, dict(x), filled)
        self._transformed_first = False

    def transform_one(self, x: Row) -> Row:
        learned, self._learned = self._learned, None
        if learned and (learned[0] is None or learned[0] is x) and _same(learned[1], x):
            return learned[2]
        self._transformed_first = True
        filled: Row = self.model.fill_one(x)
        return filled

    def __getstate__(self) -> dict[str, object]:
        """The caller's own dict is not part of the state."""
        mine = self._learned if self._learned and self._learned[0] is None else None
        return {**vars(self), "_learned": mine}

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, object]]:
        yield {"model": Auto()}


class Regressor(base.MultiTargetRegressor):
    """A River multi-target regressor that forecasts the next `y`, with `x` as regressors.

    Parameters
    ----------
    model
        The model that forecasts. By default, `Auto()`.
    """

    def __init__(self, model: Model | None = None) -> None:
        self.model = _or_default(model)

    def learn_one(self, x: Row, y: Row, **kwargs: object) -> None:
        self.model.learn_one(y, x)

    def predict_one(self, x: Row) -> Any:
        return self.model.predict_one(x)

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
