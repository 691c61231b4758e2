"""What `backfill` gives: a repaired table, which can be looked at and added up."""

import functools
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import narwhals as nw
import numpy as np

from ..._engine.ledger import Entries, Ledger, periods_of
from ..._repair.methods.diagnostics import Diagnostics
from ..._time.closures import Closure
from ..._time.cycles import Cycle
from ..._time.stamps import Stamps
from ..._types import Ints, Name
from .long_frame import as_times, key_names, native_frame
from .origin import Origin
from .stream_rows import StreamRows
from .table import new_column

Result = TypeVar("Result")
SHOWN = 12  # series in a repr


@dataclass(frozen=True, repr=False)
class Repair(Generic[Result]):
    """A repaired table. All up to `suspect`, and `filled`, are tables like the input.

    mean, std, lower, upper
        An observed value is its own mean, with an sd of 0.
    one_sided
        True for an estimate before a series' first value or after its last, or in a gap that
        is too long for a window to reach across.
    suspect
        True for an observed value that all the others contradict, a sentinel, one out of bounds,
        or one that breaks a rule.
    draws
        Completed tables that carry the uncertainty, for `pool`.
    diagnostics
        For "ffbs", `r_hat` and `effective_size`.
    kinds
        The kind in force for each series. With several streams, a key is (stream, series).
    ignored
        By series and reason, how many readings went out as they came but were not believed.
    filled
        True where a value was estimated.

    >>> import pandas as pd
    >>> import streamfill
    >>> repair = streamfill.backfill(pd.DataFrame({"use": [1.0, 2.0, None, 4.0, 5.0, 6.0]}))
    >>> repair.filled["use"].tolist()
    [False, False, True, False, False, False]
    >>> repair.totals(3)["total"].round().tolist()
    [6.0, 15.0]
    """

    mean: Result
    std: Result
    lower: Result
    upper: Result
    one_sided: Result
    suspect: Result
    draws: list[Result]
    diagnostics: Diagnostics | None
    kinds: dict[Name, str] = field(default_factory=dict)
    ignored: dict[Name, dict[str, int]] = field(default_factory=dict)
    filled: Result = field(default=None, kw_only=True)  # type: ignore[assignment]
    _origin: Origin | None = field(default=None, kw_only=True, compare=False)

    def gaps(self) -> Any:
        """A frame with a row for each gap, in order of time.

        It has any `by` columns, `series`, the first and the last step as `start` and `end`, the
        number of `steps`, and the expected `total` with its `lower` and `upper` ends.
        """
        return _as_frame(self._made_from, self._gaps)

    def totals(self, every: Cycle) -> Any:
        """A frame with a row for each series in `every` period, such as "1d", "1mo" or 24 steps.

        It has any `by` columns, the period's start, `series`, the expected `total` with its `lower`
        and `upper` ends, and the share of its steps that were `estimated`. A counter's total is its
        rise. A total is NaN if a gap in its period was left empty.
        """
        found = _add_up(self._made_from, every)
        vars(self).setdefault("_gaps", [gaps for gaps, _ in found])
        return _as_frame(self._made_from, [totals for _, totals in found])

    def plot(self, *series: Name) -> Any:
        """A matplotlib figure of the fills and their intervals, with the largest gaps close up.

        By default it has the eight `series` with the most fills.
        """
        from .plotting import figure

        return figure(self._made_from, series)

    def __repr__(self) -> str:
        if (origin := self._origin) is None:
            return "Repair(...)"
        counts, rows = origin.filled.sum(axis=0).tolist(), len(origin.filled)
        streams = f" in {len(origin.streams):,} streams" * bool(origin.keys.by)
        lines = [f"Repair of {rows:,} rows and {len(counts):,} series{streams}"]
        for name, count in list(zip(origin.names, counts, strict=True))[:SHOWN]:
            kind = self.kinds.get(name, "gauge")
            facts = [f"{count:,} filled ({count / max(rows, 1):.1%})", *[kind] * (kind != "gauge")]
            facts += [f"{n:,} {reason}" for reason, n in self.ignored.get(name, {}).items()]
            lines.append(f"  {str(name)[:40]!r}: {', '.join(facts)}")
        lines += [f"  and {len(counts) - SHOWN:,} more"] * (len(counts) > SHOWN)
        return "\n".join([*lines, "See .mean, .lower, .upper, .gaps(), .totals(every) and .plot()"])

    @property
    def _made_from(self) -> Origin:
        if self._origin is None:
            raise ValueError("this repair was not made by `backfill`")
        return self._origin

    @functools.cached_property
    def _gaps(self) -> list[Entries]:
        return [gaps for gaps, _ in _add_up(self._made_from, None)]


def _add_up(origin: Origin, every: Cycle | None) -> list[tuple[Entries, Entries]]:
    """For each member of each unit."""
    found = []
    for unit, request in zip(origin.units, origin.requests, strict=True):
        like = (stream := unit.stream).times or Stamps.of([0])
        periods = None if every is None else periods_of(every, stream.step, like)
        ledger, done = Ledger(request, periods, len(unit.names)), 0
        ledger.spans, ledger.grid = unit.spans(), stream.grid
        closure = (
            stream.times
            and request.options.closed != "fill"
            and Closure.of(stream.times, stream.grid)
        )
        for rows, places, steps in unit.blocks():
            times = _times(stream, done, places, (1 + steps.skipped).cumsum())
            ledger.push(steps)
            ledger.date(times, ~closure.covers(times) if closure else np.ones(len(times), bool))
            done += len(rows)
        gaps, totals = ledger.finish()
        for member in unit.members:
            own = dict(zip(unit.names[member.columns], origin.names, strict=True))
            found.append((gaps.of(own), totals.of(own)))
    return found


def _times(stream: StreamRows, done: int, places: Ints, counts: Ints) -> Stamps:
    """Of a block's steps, of which those at `places` are the stream's rows after so many."""
    if not (stream.grid and stream.times):
        return Stamps.of_numbers(done + places)
    own = stream.times.take(slice(done, done + len(places)))
    slots = stream.grid.locate_all(own)[0][-1] - counts[places[-1]] + counts
    later = np.searchsorted(places, np.arange(len(counts)))
    absent = np.flatnonzero(places[later] != np.arange(len(counts)))
    made = [stream.grid.start(int(slots[step]), own[later[step]]) for step in absent]
    later[absent] = len(own) + np.arange(len(absent))
    return Stamps.joined([own, Stamps.of(made)]).take(later)


def _as_frame(origin: Origin, parts: list[Entries]) -> Any:
    if not parts:
        raise ValueError("the table has no rows")
    keys, backend, whole = origin.keys, origin.table.backend, Entries.joined(parts)
    if any(unit.stream.grid is None for unit in origin.units):
        keys = keys._replace(time=None, frequency=None)
    by, time = key_names(keys, {"series", *whole.times.keys() - {"time"}, *whole.numbers})
    starts = [member.stream.rows[0] for unit in origin.units for member in unit.members]
    firsts = np.repeat(starts, [len(part.series) for part in parts])
    step = origin.units[0].stream.step
    times = {
        time if name == "time" else name: as_times(stamps, keys.time, step, backend)
        for name, stamps in whole.times.items()
    }
    series = {"series": nw.new_series("series", whole.series, backend=backend)}
    columns = {name: column[firsts.ravel()] for name, column in zip(by, keys.by, strict=True)}
    columns |= times | series if "time" in whole.times else series | times
    columns |= {name: new_column(name, numbers, backend) for name, numbers in whole.numbers.items()}
    return native_frame(columns, [] if "time" in whole.times else times, keys, backend)
