"""The columns and index levels that say when a row of a frame is, and whose it is."""

from collections.abc import Hashable, Sequence
from datetime import UTC
from typing import Any, NamedTuple, TypeAlias

import narwhals as nw
import numpy as np

from ..._time.stamps import DATED, NAIVE, Stamps
from ..._time.times import parse_time
from ..._types import Ints, Name

By: TypeAlias = Name | Sequence[Name] | None
Column: TypeAlias = nw.Series[Any]


class Keys(NamedTuple):
    time: Column | None
    by: list[Column]
    names: list[Name]  # of those that are columns, and so are no series
    asked: bool  # whether the caller named the time
    frequency: object = None  # of the time, if that is a pandas period
    fleet: bool | list[Column] = False  # whether all streams are one, or the column that names it


def find_keys(table: object, time: Name | None, by: By, fleet: bool | Name = False) -> Keys:
    native = nw.from_native(table, eager_only=True, allow_series=True, pass_through=True)
    wanted = list(by) if isinstance(by, list | tuple) else [] if by is None else [by]
    in_fleets = fleet is not None and fleet is not False
    if not isinstance(native, nw.DataFrame | nw.Series):
        if time is not None or wanted or in_fleets:
            raise ValueError("time, by and fleet name columns, so they need a data frame")
        return Keys(None, [], [], False)
    levels, columns = _levels(native), list[Name](getattr(native, "columns", ()))

    def find(name: Name) -> Any:
        if name in columns and isinstance(native, nw.DataFrame):
            return native.to_native()[name]
        if found := [level for label, level in levels if label == name]:
            return found[0]
        known = ", ".join(
            map(repr, [*columns, *(label for label, _ in levels if label is not None)])
        )
        raise ValueError(f"there is no column or index level {name!r}; there are {known[:500]}")

    timed = [
        k for k, (label, level) in enumerate(levels) if _is_time(level) and label not in wanted
    ]
    if time is not None:
        timed = [k for k, (label, _) in enumerate(levels) if label == time and time not in columns]
    elif len(timed) > 1:
        raise ValueError("several levels of the index hold times: name one with time=")
    others = [_wrapped(level) for k, (_, level) in enumerate(levels) if timed and k not in timed]
    clock = find(time) if time is not None else levels[timed[0]][1] if timed else None
    streams = others if by is None else [_wrapped(find(name)) for name in wanted]
    sites = [fleet] if in_fleets and fleet is not True else []
    names = [name for name in (time, *wanted, *sites) if name in columns]
    if in_fleets and (clock is None or not streams):
        raise ValueError("a fleet needs the `time` of each row, and `by` to tell its devices apart")
    if clock is None:
        return Keys(None, streams, names, False)
    frequency = clock.dt.freq if _is_period(clock) else None
    fleets = [_wrapped(find(name)) for name in sites] or in_fleets
    return Keys(_wrapped(clock), streams, names, time is not None or in_fleets, frequency, fleets)


def split(by: list[Column], rows: int) -> dict[Hashable, Ints]:
    """The rows of each stream, in the order that the streams first appear."""
    if not by:
        return {None: np.arange(rows)}
    labels = [[None if v is None or _is_blank(v) else v for v in column.to_list()] for column in by]
    found: dict[Hashable, list[int]] = {}
    for row, key in enumerate(labels[0] if len(by) == 1 else zip(*labels, strict=True)):
        found.setdefault(key, []).append(row)
    return {key: np.array(rows) for key, rows in found.items()}


def stamps_of(column: Column) -> Stamps:
    """Raises ValueError for a row with no time, and for what is not a time."""
    if column.null_count() or (column.dtype.is_float() and not column.is_finite().all()):
        raise ValueError("some rows have no time")
    if column.dtype.is_numeric():
        return Stamps.of_numbers(
            column.to_numpy().astype(np.int64 if column.dtype.is_integer() else float)
        )
    if not isinstance(dtype := column.dtype, nw.Datetime | nw.Date | nw.Duration):
        return Stamps.of([parse_time(value) for value in column.to_list()])
    if isinstance(dtype, nw.Datetime) and dtype.time_zone:
        moments = _microseconds(column.dt.convert_time_zone(str(UTC)).dt.replace_time_zone(None))
        return Stamps(moments, _microseconds(column.dt.replace_time_zone(None)) - moments)
    return Stamps(_microseconds(column), np.full(len(column), DATED if dtype == nw.Date else NAIVE))


def _levels(native: nw.DataFrame[Any] | Column) -> list[tuple[Name, Any]]:
    """Each level of a pandas index, with its name."""
    index: Any = nw.maybe_get_index(native)
    levels = [] if index is None else map(index.get_level_values, range(index.nlevels))
    return [(level.name, level.to_series()) for level in levels]


def _is_time(level: Any) -> bool:
    return level.dtype.kind in "Mm" or _is_period(level)


def _is_period(column: Any) -> bool:
    return str(column.dtype).startswith("period[")


def _wrapped(column: Any) -> Column:
    native = column.dt.start_time if _is_period(column) else column
    wrapped: Column = nw.from_native(native, series_only=True)
    return wrapped


def _microseconds(column: Column) -> Ints:
    values = column.to_numpy()
    microseconds: Ints = values.astype("m8[us]" if values.dtype.kind == "m" else "M8[us]").view(
        np.int64
    )
    return microseconds


def _is_blank(label: object) -> bool:
    """NaN, NaT and NA, which equal nothing, name one stream."""
    return (label == label) is not True and str(label).lower() in ("nan", "nat", "<na>")
