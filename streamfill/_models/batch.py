"""A model's steps over a whole table."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from .._types import Floats, Name
from .answers import LEVEL, Interval, quantiles

if TYPE_CHECKING:
    from .base import Model


def fill_many(model: "Model", table: Any, x: Any, with_interval: bool, level: float) -> Any:
    from .._tables import Table, warn_of_empty
    from .base import SCALAR

    source, regressors = Table(table), None if x is None else Table(x)
    names: list[Name] = (
        [SCALAR] if source.flat else _names(source.names, source.named, model._series)
    )
    features, inputs = [], np.empty((len(source.values), 0))
    if regressors is not None:
        features = _names(regressors.names, regressors.named, model._features)
        inputs = regressors.values
        if len(inputs) != len(source.values):
            raise ValueError(f"x has {len(inputs)} rows for a table of {len(source.values)}")
    if source.flat:
        model._checked(None)  # refuses plain numbers, if the model has named series
    if source.named and not source.flat:
        model._options.warn_of_unmatched([*names, *model._series])
    depth = 4 if with_interval else 1
    fills, _ = run(model, names, source.values, features, inputs, (depth, 0), level)
    model._scalar = source.flat
    if len(fills):
        warn_of_empty(
            n for n, own in zip(source.names, names, strict=True) if own not in model._known
        )
    tables = [source.like(fills[:, row]) for row in range(depth)]
    return Interval(*tables) if with_interval else tables[0]


def run(
    model: "Model",
    names: list[Name],
    values: Floats,
    features: list[Name],
    inputs: Floats,
    depths: tuple[int, int],
    level: float = LEVEL,
) -> tuple[Floats, Floats]:
    """Learn from each row. Returns each row's fills and the forecasts that were made for it.

    Both are [rows, depth, columns], with the first `depth` of mean, std, lower and upper.
    """
    quantiles(level)
    joining = _first_rows(names, values)
    entering = {k: row for k, row in _first_rows(features, inputs).items() if model._uses(k)}
    model._check_size(*model._with(list(joining), list(entering)))
    fills, forecasts = (np.full((len(values), depth, len(names)), np.nan) for depth in depths)
    # A name joins at its first value, as it does tick by tick, so the table is cut there.
    cuts = sorted({0, len(values), *joining.values(), *entering.values()})
    for start, stop in itertools.pairwise(cuts):
        model._admit(
            [name for name, row in joining.items() if row == start],
            [name for name, row in entering.items() if row == start],
        )
        if model._series:
            answers = [np.empty((stop - start, depth, len(model._series))) for depth in depths]
            table = _select(values[start:stop], names, model._series)
            known = _select(inputs[start:stop], features, model._features)
            model._run_rows(level, table, known, *answers)
            model._has_inputs = bool(model._features)
            fills[start:stop] = _select(answers[0], model._series, names)
            forecasts[start:stop] = _select(answers[1], model._series, names)
    return fills, forecasts


def _names(columns: list[Name], named: bool, known: list[Name]) -> list[Name]:
    """An array's columns are the model's own, in order, if those have names and number the same."""
    by_position = named or all(isinstance(name, int) for name in known)
    if not by_position and len(columns) != len(known):
        raise ValueError(f"the array has {len(columns)} columns for the model's {known}")
    return columns if by_position else known


def _first_rows(names: list[Name], values: Floats) -> dict[Name, int]:
    if not len(values):
        return {}
    rows = np.isnan(values).argmin(axis=0).tolist()
    return {
        name: row
        for column, (name, row) in enumerate(zip(names, rows, strict=True))
        if not np.isnan(values[row, column])
    }


def _select(values: Floats, names: list[Name], wanted: list[Name]) -> Floats:
    """The last axis in the order of `wanted`, with NaN for names that it does not have."""
    if names == wanted:
        return np.require(values, requirements=["C", "W", "A"])
    columns = {name: column for column, name in enumerate(names)}
    padded = np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], axis=-1)
    return np.ascontiguousarray(padded[..., [columns.get(name, -1) for name in wanted]])
