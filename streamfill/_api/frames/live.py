"""A live model over the rows of an array or a data frame."""

import copy
import itertools
from collections.abc import Callable

import numpy as np

from ... import _checks
from ..._core import batch
from ..._core.core import AnyCore
from ..._time.cycles import Period
from ..._types import Floats, Name
from .keys import By, find_keys
from .stream_rows import StreamRows, find_strands
from .table import Table, warn_of_empty


class LiveTable:
    """A table and its regressors, checked and laid out before any model has changed."""

    def __init__(self, table: object, x: object, time: Name | None, by: By) -> None:
        keys = find_keys(table, time, by)
        self.source, self.several = Table(table, keys.names), bool(keys.by)
        self._regressors = None if x is None else Table(x, keys.names)
        rows = len(self.source.values)
        self._inputs = self._regressors.values if self._regressors else np.empty((rows, 0))
        if len(self._inputs) != rows:
            raise ValueError(f"x has {len(self._inputs)} rows for a table of {rows}")
        self.strands = find_strands(keys, rows)

    def fill(
        self,
        core: AnyCore,
        period: Period,
        timed: Callable[[list[float]], AnyCore],
        depth: int,
        level: float,
    ) -> tuple[AnyCore, list[object]]:
        """The core to go on with, and the first `depth` of mean, std, lower and upper as tables.

        `timed` makes the core of a model whose periods are durations, from their steps.
        """
        source = self.source
        if source.flat:
            _checks.tick(None, core.known)  # refuses plain numbers, if the model has named series
        elif source.named:
            core.options.warn_of_unmatched([*source.names, *core.series])
        fills = np.full((len(source.values), depth, len(source.names)), np.nan)
        for strand in self.strands:
            if core.untimed:
                own = timed(strand.in_steps(period))
            else:
                own = copy.deepcopy(core) if self.several else core
            self._fill_strand(own, strand, fills, level)
        if not self.several:
            core, own.scalar = own, source.flat
        if len(fills):
            warn_of_empty(itertools.compress(source.names, np.isnan(fills[:, 0]).all(axis=0)))
        return core, [source.like(fills[:, row]) for row in range(depth)]

    def _fill_strand(self, core: AnyCore, strand: StreamRows, fills: Floats, level: float) -> None:
        names: list[Name] = (
            [_checks.SCALAR] if self.source.flat else _names(self.source, core.series)
        )
        features = _names(self._regressors, core.features) if self._regressors else []
        for stretch in strand.stretches:
            if stretch.skipped and core.series:
                core.skip(stretch.skipped)
            values, inputs = stretch.spread(self.source.values), stretch.spread(self._inputs)
            jumps, parts = dict(stretch.jumps), []
            for start, stop in itertools.pairwise([0, *jumps, stretch.length]):
                if start in jumps and core.series:
                    core.turn_days(jumps.pop(start), strand.day)
                part = names, values[start:stop], features, inputs[start:stop]
                parts.append(batch.run(core, *part, (fills.shape[1], 0), level)[0])
            fills[stretch.rows] = np.concatenate(parts)[stretch.places]


def _names(table: Table, known: list[Name]) -> list[Name]:
    """An array's columns are the model's own, in order, if those have names and number the same."""
    by_position = table.named or all(isinstance(name, int) for name in known)
    if not by_position and len(table.names) != len(known):
        raise ValueError(f"the array has {len(table.names)} columns for the model's {known}")
    return table.names if by_position else known
