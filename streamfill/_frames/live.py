"""A live model over the rows of an array or a data frame."""

import numpy as np

from .._models import batch, checks
from .._models.core import AnyCore
from .._types import Name
from .table import Table, warn_of_empty


def fill_many(core: AnyCore, table: object, x: object, depth: int, level: float) -> list[object]:
    """The first `depth` of mean, std, lower and upper, each as a table of the kind that came."""
    source, regressors = Table(table), None if x is None else Table(x)
    names: list[Name] = (
        [checks.SCALAR] if source.flat else _names(source.names, source.named, core.series)
    )
    features, inputs = [], np.empty((len(source.values), 0))
    if regressors is not None:
        features = _names(regressors.names, regressors.named, core.features)
        inputs = regressors.values
        if len(inputs) != len(source.values):
            raise ValueError(f"x has {len(inputs)} rows for a table of {len(source.values)}")
    if source.flat:
        checks.tick(None, core.known)  # refuses plain numbers, if the model has named series
    if source.named and not source.flat:
        core.told.warn_of_unmatched([*names, *core.series])
    fills, _ = batch.run(core, names, source.values, features, inputs, (depth, 0), level)
    core.scalar = source.flat
    if len(fills):
        warn_of_empty(
            n for n, own in zip(source.names, names, strict=True) if own not in core.known
        )
    return [source.like(fills[:, row]) for row in range(depth)]


def _names(columns: list[Name], named: bool, known: list[Name]) -> list[Name]:
    """An array's columns are the model's own, in order, if those have names and number the same."""
    by_position = named or all(isinstance(name, int) for name in known)
    if not by_position and len(columns) != len(known):
        raise ValueError(f"the array has {len(columns)} columns for the model's {known}")
    return columns if by_position else known
