"""A live model over the rows of an array or a data frame."""

import copy
import itertools
from collections.abc import Callable

import numpy as np

from ... import _checks
from ..._core.answers import Anomaly, checked_level
from ..._core.core import AnyCore
from ..._engine.driver import Driver, suppose_period
from ..._time.cycles import Period, as_periods, is_duration
from ..._time.local_clock import LocalClock
from ..._types import Floats, Name
from .anomalies import Flag, anomaly_frame
from .fleets import Fleet, Unit, find_units
from .keys import By, find_keys
from .stream_rows import find_streams
from .table import Table, warn_of_empty


class LiveTable:
    """A table and its regressors, checked and laid out before any model has changed."""

    def __init__(self, table: object, x: object, time: Name | None, by: By, fleet: Fleet) -> None:
        self._keys = keys = find_keys(table, time, by, fleet)
        self.source, self.several = Table(table, keys.names), bool(keys.by)
        self._regressors = None if x is None else Table(x, keys.names)
        rows = len(self.source.values)
        self._inputs = self._regressors.values if self._regressors else np.empty((rows, 0))
        if len(self._inputs) != rows:
            raise ValueError(f"x has {len(self._inputs)} rows for a table of {rows}")
        self._streams = find_streams(keys, rows)
        self._flags: list[Flag] = []

    def anomalies(self) -> object:
        """Those of a `fill` that was `flagging`."""
        return anomaly_frame(self._flags, self.source, self._keys)

    def fill(
        self,
        core: AnyCore,
        period: Period,
        timed: Callable[[list[float]], AnyCore],
        depth: int,
        level: float,
        *,
        flagging: bool,
    ) -> tuple[AnyCore, list[object]]:
        """The core to go on with, and the first `depth` of mean, std, lower and upper as tables.

        `timed` makes the core of a model whose periods are durations, from their steps.
        """
        source, level = self.source, checked_level(level)
        if source.flat:
            _checks.tick(None, core.known)  # refuses plain numbers, if the model has named series
        elif source.named:
            core.options.warn_of_unmatched([*source.names, *core.series])
        fills = np.full((len(source.values), depth, len(source.names)), np.nan)
        names: list[Name] = [_checks.SCALAR] if source.flat else _names(source, core.series)
        features = _names(self._regressors, core.features) if self._regressors else []
        tables = (names, source.values), (features, self._inputs)
        timed_core = core
        for unit in find_units(self._keys, self._streams, *tables, core):
            if core.untimed:
                timed_core = timed(unit.stream.in_steps(period))
            else:
                timed_core = copy.deepcopy(core) if self.several else core
            found, flags = _filled(timed_core, unit, period, depth, level, flagging)
            for stream, rows, columns in unit.members:
                fills[stream.rows] = found[rows, :, columns]
                for j, name in enumerate(unit.names[columns]):
                    for row, anomaly in flags.get(name, ()):
                        self._flags.append((int(stream.rows[rows.searchsorted(row)]), j, anomaly))
        if not self.several:
            core, timed_core.scalar = timed_core, source.flat
        if len(fills):
            warn_of_empty(itertools.compress(source.names, np.isnan(fills[:, 0]).all(axis=0)))
        return core, [source.like(fills[:, row]) for row in range(depth)]


def _filled(
    core: AnyCore, unit: Unit, period: Period, depth: int, level: float, flagging: bool
) -> tuple[Floats, dict[Name, list[tuple[int, Anomaly]]]]:
    """The fills, and each series' anomalies with their rows."""
    driver = Driver(level, LocalClock(step := unit.stream.step).day)
    if not (is_duration(period) or as_periods(period)):
        suppose_period(core, step)
    core.step, fills = step or core.step, np.empty((len(unit.values), depth, len(unit.names)))
    flags: dict[Name, list[tuple[int, Anomaly]]] = {}
    for rows, places, steps in unit.blocks():
        run = driver.run(core, steps, depth, detailed=flagging)
        fills[rows] = run.fills[places]
        for place, anomalies in run.flagged:
            for name, anomaly in anomalies.items():
                flags.setdefault(name, []).append((rows[places.searchsorted(place)], anomaly))
    return fills, flags


def _names(table: Table, known: list[Name]) -> list[Name]:
    """An array's columns are the model's own, in order, if those have names and number the same."""
    by_position = table.named or all(isinstance(name, int) for name in known)
    if not by_position and len(table.names) != len(known):
        raise ValueError(f"the array has {len(table.names)} columns for the model's {known}")
    return table.names if by_position else known
