"""An input as ticks in time order, with the step that they keep to."""

import collections
import contextlib
from collections.abc import Iterator, Mapping, Sequence, Set
from datetime import date

import numpy as np

from streamfill._engine.resolved import ResolvedSettings
from streamfill._engine.settings import Settings, resolve
from streamfill._series import sentinels
from streamfill._series.options import SeriesOptions
from streamfill._time.inference import infer_step
from streamfill._types import Json

from ..messages.fields import Missing
from ..notices.errors import UserError, checked_settings
from ..notices.words import listing, say
from .audit import Audit, Entry, far_off
from .options import Reading
from .order import find_order
from .read.opening import Opening
from .read.rows import spare_pandas
from .read.table_reader import TableReader
from .read.text import HEAD, Input
from .scratch import using_scratch
from .turns import check_turns


class Source:
    """Call `settings` or `introduce` first. Iterating then gives the entries, once."""

    def __init__(self, file: Input, options: Reading, modelled: Set[str]) -> None:
        self.file, self.audit, self._missing = file, Audit(file.name), Missing(options.missing)
        self._notes, self._fields = list[str](), options.value_field
        self._keys = options.time_field, options.stream_field
        self.reader = Opening(file, options, self.audit, self._notes, modelled).reader()
        self.order = find_order(None, self.reader.streams, None)
        self._series = SeriesOptions()

    def settings(
        self, given: Mapping[str, object], infer: bool, saved: Settings | None = None
    ) -> Settings:
        """The user's settings over the saved ones, with the step inferred if neither has one."""
        defaults = saved.model_dump() if saved else self._inferred() if infer else {}
        settings = checked_settings({**defaults, **given})
        self._arrange(settings, infer)
        return settings

    def introduce(self, fleet: bool | str = False) -> Json:
        """Say what was understood, for a command with no clock. Returns the step, if one shows."""
        try:
            inferred = self._inferred()
        except UserError:
            inferred = {}
        self._arrange(checked_settings(inferred | {"fleet": inferred and fleet}), infer=True)
        return inferred

    def __iter__(self) -> Iterator[Entry]:
        with self.reading():
            for entries in self.reader.entries(self.order.rows):
                yield from entries

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Around the one pass over the rows: reports those that the survey left out."""
        self._warn_of_sentinels()
        for fault in sorted(self.reader.faults):
            self.audit.complain(*fault)
        if len(self.order.absurd):
            for entry in self.reader.leave_out(self.order.absurd):
                self.audit.refuse(entry.line, entry.tick.values, far_off(entry.tick.time))
        yield
        if skipped := self.reader.skipped():
            say(f"Skipped {' and '.join(skipped)}.")

    def key_names(self) -> tuple[str, str | None]:
        """Of a new table's columns for the time and, if the input names streams, for the stream."""
        times, streams = (
            self._keys[0],
            self._keys[1] or ["stream"] * bool(self.reader.streams.any()),
        )
        if isinstance(self.reader, TableReader):
            found = self.reader.columns
            times, streams = (
                [found.names[c] for c in some] for some in (found.time, found.streams)
            )
        return (times[0] if len(times) == 1 else "") or "time", "/".join(streams) or None

    def fewest_steps(self, resolved: ResolvedSettings) -> int:
        """That the output will have, from the rows that are known."""
        rows, streams = self.order.rows, self.reader.streams[self.order.rows]
        if resolved.grid is None or self.reader.times is None:
            return len(rows)
        slots, fractions = resolved.grid.locate_all(self.reader.times.take(rows))
        slots, streams = slots[known := ~np.isnan(fractions)], streams[known]
        order = np.lexsort((slots, streams))
        moves = np.minimum(np.diff(slots[order]), resolved.max_gap + 1)
        return int(np.where(np.diff(streams[order]), 1, moves).sum()) + bool(len(slots))

    def _arrange(self, settings: Settings, infer: bool) -> None:
        self.audit.grid, self.audit.aggregate = resolve(settings).grid, settings.aggregate
        self._series = resolve(settings).series
        if not self.file.live:
            times, streams, grid = self.reader.times, self.reader.streams, self.audit.grid
            self.order = find_order(times, streams, grid, together=bool(settings.fleet))
            self._put_first(settings.context)
        try:
            doubts = [*self.reader.doubts, *check_turns(self.reader, resolve(settings))]
        except UserError as error:
            raise UserError(f"{self.file.name}: {error}") from None
        time, series = self.reader.describe()
        step = f"step {settings.step}" if settings.step else "each row is one step"
        if str(settings.step).endswith("b"):
            step += " (weekdays)"
        if time and not settings.step and infer and len(self.reader.streams) > 1:
            cause = (
                "pipe is live"
                if self.file.live
                else "times repeat"
                if self.reader.repeats
                else "times are irregular"
            )
            step += f", as the {cause} (--step sets one)"
        parts = [time or "no time column", step, series, *["sorted by time"] * self.order.sorted]
        if settings.fleet:
            parts.append("one fleet" if settings.fleet is True else f"fleets by {settings.fleet!r}")
        say(f"{self.file.name}: {'; '.join(parts + self._notes)}.")
        for doubt in doubts[:20]:
            say(f"Warning: {doubt}.")

    def _put_first(self, context: Sequence[str]) -> None:
        """Its rows are then known ahead of their times."""
        streams, rows = self.reader.streams, self.order.rows
        codes, firsts = np.unique(streams if context else streams[:0], return_index=True)
        found = {
            self.reader.stream_of(int(row)): code for code, row in zip(codes, firsts, strict=True)
        }
        for name in [name for name in context if name not in found]:
            say(f"Warning: --context names {name!r}, which is no stream of {self.file.name}.")
        if wanted := [found[name] for name in context if name in found]:
            later = ~np.isin(streams[rows], wanted)
            self.order = self.order._replace(rows=rows[np.argsort(later, kind="stable")])

    def _inferred(self) -> Json:
        reader, times = self.reader, self.reader.times
        if times is None or not len(times):
            return {}
        hopeless = (self.file.live and self.file.size < HEAD) or (
            reader.repeats and not reader.long
        )
        # The series of a long table may each keep to the step, and yet not come together.
        if not hopeless:
            for keys in [reader.streams, reader.keys][: 1 + reader.long]:
                rows = np.argsort(keys, kind="stable")
                groups = np.split(rows, np.flatnonzero(np.diff(keys[rows])) + 1)
                if found := infer_step(list(map(times.take, groups))):
                    return {"step": str(found[0]), "origin": found[1]}
        if reader.long and (isinstance(reader, TableReader) or not hopeless):
            if np.ptp(times.moments) or self.file.live:
                raise UserError(
                    f"{self.file.name} has one series a row, and no step can be told from its "
                    "times: give one with --step (and --aggregate, if a step has several values)"
                )
            return {"step": "1d" if isinstance(times[0], date) else 1, "origin": times[0]}
        return {}

    def _warn_of_sentinels(self) -> None:
        known = self.reader.columns.names if isinstance(self.reader, TableReader) else []
        for name in self._missing.names - {*self.reader.names, *known, *self._fields}:
            say(f"Warning: --missing names {name!r}, which matches no series.")
        suspects = collections.defaultdict(list)
        for name, column in self.reader.sample().items():
            for code in sentinels.find(np.array(column), self._series.limits([name])[0]):
                if column.count(code) >= 3:
                    suspects[code].append(name)
        for code, names in suspects.items():
            say(
                f"Warning: {code:g} recurs far outside the other values of {listing(names)}. "
                f"If it means missing, pass --missing {code:g}."
            )


@contextlib.contextmanager
def open_source(
    path: str, options: Reading, *, eager: bool = False, modelled: Set[str] = frozenset()
) -> Iterator[Source]:
    """`modelled` are the series of a saved state."""
    spare_pandas()
    with (
        using_scratch(),
        contextlib.closing(Input(path, options.encoding, options.sheet, eager)) as file,
    ):
        try:
            source = Source(file, options, modelled)
        except UserError as error:
            named = str(error).startswith(file.name)
            raise UserError(str(error) if named else f"{file.name}: {error}") from None
        with contextlib.closing(source.reader.spool):
            yield source
