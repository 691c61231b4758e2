"""A model's steps over a whole table."""

import itertools
from collections.abc import Callable

import numpy as np

from .._types import Floats, Name
from .answers import LEVEL, quantiles
from .core import AnyCore


def run(
    core: AnyCore,
    names: list[Name],
    values: Floats,
    features: list[Name],
    inputs: Floats,
    depths: tuple[int, int],
    level: float = LEVEL,
    after: Callable[[int], None] | None = None,
) -> tuple[Floats, Floats]:
    """Learn from each row. Returns each row's fills and the forecasts that were made for it.

    Both are [rows, depth, columns], with the first `depth` of mean, std, lower and upper.
    `after` is called with the number of each row, as soon as that is learned.
    """
    quantiles(level)
    joining = _first_rows(names, values)
    entering = {k: row for k, row in _first_rows(features, inputs).items() if core.uses(k)}
    core.check_room(list(joining), list(entering))
    fills, forecasts = (np.full((len(values), depth, len(names)), np.nan) for depth in depths)
    # A name joins at its first value, as it does tick by tick, so the table is cut there.
    cuts = sorted({0, len(values), *joining.values(), *entering.values()})
    for start, stop in itertools.pairwise(cuts):
        core.admit(
            [name for name, row in joining.items() if row == start],
            [name for name, row in entering.items() if row == start],
        )
        if core.series:
            answers = [np.empty((stop - start, depth, len(core.series))) for depth in depths]
            table = _select(values[start:stop], names, core.series)
            known = _select(inputs[start:stop], features, core.features)
            if after is None:
                core.run_rows(level, table, known, *answers)
            else:
                for row in range(stop - start):
                    core.run_rows(
                        level, *(array[row : row + 1] for array in (table, known, *answers))
                    )
                    after(start + row)
            fills[start:stop] = _select(answers[0], core.series, names)
            forecasts[start:stop] = _select(answers[1], core.series, names)
    return fills, forecasts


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
