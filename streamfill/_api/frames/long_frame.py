"""Forecasts and totals as frames, whose keys have the types of those that came in."""

from collections.abc import Callable, Iterable, Sequence, Set
from typing import Any

import narwhals as nw

from ..._engine.forecaster import ESTIMATES, Job, LongTable
from ..._time.stamps import Stamps
from ..._time.times import DAY, Span
from ..._types import Ints
from .keys import Column, Keys
from .table import new_column


def long_frame(
    keys: Keys, firsts: Ints, jobs: Sequence[Job], backend: Any
) -> Callable[[LongTable], Any]:
    """What makes the frame, once its names are checked. `firsts` has a row of each stream."""
    testing = jobs[0].question.windows > 0
    by, time = key_names(keys, {"series", *ESTIMATES, *["origin", "actual"] * testing})
    step = jobs[0].past.grid.step if jobs[0].past.grid else None

    def as_frame(table: LongTable) -> Any:
        times = as_times(Stamps.of(table.times), keys.time, step, backend)
        rows = firsts[table.streams].ravel()
        columns = {name: c[rows] for name, c in zip(by, keys.by, strict=True)}
        columns[time] = times[table.moments.ravel()]
        columns["series"] = nw.new_series("series", table.series, backend=backend)
        columns |= {name: new_column(name, v, backend) for name, v in table.numbers.items()}
        if testing:
            columns |= {
                "origin": times[table.origins.ravel()],
                "actual": new_column("", table.actual, backend),
            }
        return native_frame(columns, [time, *["origin"] * testing], keys, backend)

    return as_frame


def key_names(keys: Keys, own: Set[str]) -> tuple[list[Any], Any]:
    """Of the `by` columns and of the time, which must not be among a result's `own`."""
    by = [f"level_{k}" if c.name in (None, "") else c.name for k, c in enumerate(keys.by)]
    time = (
        "step" if keys.time is None else "time" if keys.time.name in (None, "") else keys.time.name
    )
    if taken := {*by, time} & own:
        raise ValueError(f"the result has its own column {min(taken)!r}: rename that of the table")
    return by, time


def native_frame(columns: dict[Any, Column], timed: Iterable[str], keys: Keys, backend: Any) -> Any:
    """The `timed` columns are pandas periods, if the table's times were."""
    natives = {name: nw.maybe_reset_index(column).to_native() for name, column in columns.items()}
    for name in timed if keys.frequency else ():
        natives[name] = natives[name].dt.to_period(keys.frequency)
    return nw.from_dict(natives, backend=backend).to_native()


def as_times(stamps: Stamps, like: Column | None, step: Span | None, backend: Any) -> Column:
    """Times that came as text go out as dates or times."""
    dtype = nw.Int64() if like is None else like.dtype
    if isinstance(dtype, nw.Duration):
        return nw.new_series("", stamps.moments.astype("m8[us]"), backend=backend).cast(dtype)
    if not isinstance(dtype, nw.Datetime):
        return nw.new_series(
            "",
            list(map(stamps.__getitem__, range(len(stamps)))),
            dtype if isinstance(dtype, nw.Date) else None,
            backend=backend,
        )
    by_wall = not (dtype.time_zone and step and step.unit == "duration" and step.size % DAY)
    moments = (stamps.local if by_wall else stamps.moments).astype("M8[us]")
    column = nw.new_series("", moments, backend=backend).cast(nw.Datetime(dtype.time_unit))
    if dtype.time_zone and by_wall:
        return column.dt.replace_time_zone(dtype.time_zone)
    if dtype.time_zone:
        return column.dt.replace_time_zone("UTC").dt.convert_time_zone(dtype.time_zone)
    return column
