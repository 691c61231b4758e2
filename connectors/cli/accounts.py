"""The gaps and the totals of `backfill`, for their files and for the report."""

import collections

import numpy as np

from streamfill._engine.ledger import Entries, Ledger, periods_of
from streamfill._engine.repairer import Request
from streamfill._time.stamps import Stamps
from streamfill._time.times import DAY, Span, Time
from streamfill._types import Array, Mask

from ..files.source import Source
from ..files.write.atomic import Outputs
from ..files.write.long_tables import labels, numbers, open_long_table, times_of
from ..notices.errors import UserError
from ..report.trace import MAX_STREAMS
from .config import Config

BATCH = 1_000  # times that wait
REPORTED_SERIES, REPORTED_PERIODS = 100, 40  # the most, if only a report is to show them
_SPANS = {"1min": DAY / 1440, "1h": DAY / 24, "1d": DAY, "1w": 7 * DAY, "1mo": 31 * DAY}


class Accounts:
    def __init__(self, source: Source, config: Config, step: Span | None, outputs: Outputs) -> None:
        if bool(config.totals) != bool(config.every) and not (config.every and config.report):
            raise UserError("--totals FILE and --every SPAN go together, such as --every 1d")
        self._source, self._asked = source, bool(config.gaps or config.totals)
        self._wanted = self._asked or bool(
            config.report and len(source.reader.names) <= REPORTED_SERIES
        )
        self.every = str(config.every or (_fitting(source, step) if config.report else ""))
        times = source.reader.times or Stamps.of([0])
        try:
            self._periods = periods_of(self.every, step, times) if self.every else None
        except ValueError as error:
            raise UserError(f"--every: {error}") from None
        self._writers = [
            open_long_table(outputs, str(path), flag) if path else None
            for path, flag in ((config.gaps, "--gaps"), (config.totals, "--totals"))
        ]
        self._ledgers: dict[str, Ledger] = {}
        self.found: dict[str, tuple[Entries, Entries]] = {}  # by the callers of `new_ledger`
        self._waiting: dict[str, list[tuple[Time, bool]]] = collections.defaultdict(list)

    def ledger(self, request: Request, columns: int, patience: float) -> Ledger | None:
        """One that is dated and finished here."""
        if ledger := self.new_ledger(request, columns, patience):
            self._ledgers[request.stream] = ledger
        return ledger

    def new_ledger(self, request: Request, columns: int, patience: float = np.inf) -> Ledger | None:
        few = len(self._ledgers) + len(self.found) < MAX_STREAMS
        wanted = self._asked or (self._wanted and few and columns <= REPORTED_SERIES)
        return Ledger(request, self._periods, columns, patience) if wanted else None

    def date(self, stream: str, times: Stamps, kept: Mask) -> None:
        if ledger := self._ledgers.get(stream):
            ledger.date(times, kept)

    def date_one(self, stream: str, time: Time, kept: bool) -> None:
        if stream in self._ledgers:
            self._waiting[stream].append((time, kept))
            if len(self._waiting[stream]) >= BATCH:
                self._flush(stream)

    def finish(self) -> dict[str, tuple[Entries, Entries]]:
        """Writes the files. Returns each stream's gaps and totals."""
        for stream in list(self._waiting):
            self._flush(stream)
        found = self.found | {stream: ledger.finish() for stream, ledger in self._ledgers.items()}
        time, stream_name = self._source.key_names()
        for write, parts in zip(self._writers, zip(*found.values(), strict=True), strict=False):
            if write:
                whole, dated = Entries.joined(parts), "time" in parts[0].times
                streams = [s for s, part in zip(found, parts, strict=True) for _ in part.series]
                series = [("series", labels(whole.series))]
                times = [(time if dated else n, times_of(t)) for n, t in whole.times.items()]
                columns = [(stream_name, labels(streams))] if stream_name else []
                columns += times + series if dated else series + times
                write(columns + [(name, numbers(_tidy(v))) for name, v in whole.numbers.items()])
        return found

    def _flush(self, stream: str) -> None:
        times, kept = zip(*self._waiting.pop(stream), strict=True)
        self.date(stream, Stamps.of(times), np.array(kept))


def _tidy(values: Array) -> Array:
    """To twelve digits, past which a sum has only rounding errors."""
    return np.char.mod("%.12g", values).astype(values.dtype) if len(values) else values


def _fitting(source: Source, step: Span | None) -> str:
    """A span of which the input has a readable number."""
    times = source.reader.times
    if not times or times.counts_steps or (step and step.unit == "number"):
        return str(10 ** len(str(len(source.order.rows) // REPORTED_PERIODS)))
    least = max(np.ptp(times.moments) / REPORTED_PERIODS, step.microseconds() + 1 if step else 0)
    return next((name for name, length in _SPANS.items() if length >= 1.03 * least), "1y")
