"""A table of forecasts as a frame, whose keys have the types of those that came in."""

from collections.abc import Callable, Sequence
from typing import Any

import narwhals as nw

from ..._engine.forecaster import ESTIMATES, Job, LongTable
from ..._time.stamps import Stamps
from ..._time.times import DAY
from ..._types import Ints
from .keys import Column, Keys
from .table import new_column


def long_frame(
    keys: Keys, firsts: Ints, jobs: Sequence[Job], backend: Any
) -> Callable[[LongTable], Any]:
    """What makes the frame, once its names are checked. `firsts` has a row of each stream."""
    by: list[Any] = [
        f"level_{k}" if c.name in (None, "") else c.name for k, c in enumerate(keys.by)
    ]
    time = (
        "step" if keys.time is None else "time" if keys.time.name in (None, "") else keys.time.name
    )
    testing = jobs[0].question.windows > 0
    if taken := {*by, time} & {"series", *ESTIMATES, *["origin", "actual"] * testing}:
        raise ValueError(f"the result has its own column {min(taken)!r}: rename that of the table")

    def as_frame(table: LongTable) -> Any:
        times = _times(table, keys.time, jobs, backend)
        columns = {name: c[firsts[table.streams]] for name, c in zip(by, keys.by, strict=True)}
        columns[time] = times[table.moments]
        columns["series"] = nw.new_series("series", table.series, backend=backend)
        columns |= {name: new_column(name, v, backend) for name, v in table.numbers.items()}
        if testing:
            columns |= {
                "origin": times[table.origins],
                "actual": new_column("", table.actual, backend),
            }
        natives = {
            name: nw.maybe_reset_index(column).to_native() for name, column in columns.items()
        }
        for name in [time, *["origin"] * testing] if keys.frequency else ():
            natives[name] = natives[name].dt.to_period(keys.frequency)
        return nw.from_dict(natives, backend=backend).to_native()

    return as_frame


def _times(table: LongTable, like: Column | None, jobs: Sequence[Job], backend: Any) -> Column:
    """Times that came as text go out as dates or times."""
    dtype, stamps = nw.Int64() if like is None else like.dtype, Stamps.of(table.times)
    if isinstance(dtype, nw.Duration):
        return nw.new_series("", stamps.moments.astype("m8[us]"), backend=backend).cast(dtype)
    if not isinstance(dtype, nw.Datetime):
        return nw.new_series(
            "", table.times, dtype if isinstance(dtype, nw.Date) else None, backend=backend
        )
    step = jobs[0].past.grid.step if jobs[0].past.grid else None
    by_wall = not (dtype.time_zone and step and step.unit == "duration" and step.size % DAY)
    moments = (stamps.local if by_wall else stamps.moments).astype("M8[us]")
    column = nw.new_series("", moments, backend=backend).cast(nw.Datetime(dtype.time_unit))
    if dtype.time_zone and by_wall:
        return column.dt.replace_time_zone(dtype.time_zone)
    if dtype.time_zone:
        return column.dt.replace_time_zone("UTC").dt.convert_time_zone(dtype.time_zone)
    return column
