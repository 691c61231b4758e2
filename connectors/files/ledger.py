"""The audit, tick by tick: what each record must hold, from the ticks that went into its step."""

import collections
import contextlib

from streamfill._engine.records import RecordData
from streamfill._engine.resolved import ResolvedSettings
from streamfill._time.arrivals import Discard
from streamfill._time.times import Time

from .audit import BAD, LATE, MERGED, REPLACED, WAITING, Audit
from .read.reader import Entry


class Ledger:
    def __init__(self, resolved: ResolvedSettings, audit: Audit) -> None:
        self._grid, self._aggregate, self._audit = resolved.grid, resolved.aggregate, audit
        # By stream and slot; or, with no step, each stream's ticks in order under slot 0.
        self._open: dict[tuple[str, int], collections.deque[Entry]] = {}

    def expect(self, entry: Entry) -> None:
        self._open.setdefault(
            self._key(entry.tick.stream, entry.tick.time), collections.deque()
        ).append(entry)

    def refuse(self, entry: Entry, fault: str, reason: str = BAD) -> None:
        self._audit.refuse(entry.line, entry.tick.values, fault, reason)

    def discard(self, tick: Discard) -> None:
        late, waiting = (
            tick.reason == "late",
            self._open.get(key := self._key(tick.stream, tick.time), ()),
        )
        fault = f"late, since the step of {tick.time} has closed" if late else far_off(tick.time)
        own = [entry for entry in waiting if tick.tag in (entry.line, None)]
        for entry in own[-1:] if tick.tag is not None else own:
            self._open[key].remove(entry)
            self.refuse(entry, fault, LATE if late else BAD)
        if not own:  # it came in an earlier run
            self._audit.complain(tick.tag if isinstance(tick.tag, int) else 1, fault)
        if not waiting:
            self._open.pop(key, None)

    def settle(self, record: RecordData) -> Entry | None:
        """Account for the readings of a record's step. Returns its first row, if it had one."""
        waiting = self._open.get(key := self._key(record["stream"], record["time"]))
        if not waiting:
            return None
        entries = list(waiting) if self._grid else [waiting.popleft()]
        if self._grid or not waiting:
            del self._open[key]
        readings = collections.defaultdict(list)
        for entry in entries:
            for name, value in entry.tick.values.items():
                readings[name].append((entry.line, value))
        for name, own in readings.items():
            self._account(record, name, own)
        return entries[0]

    def close(self, waiting: int) -> None:
        """So many ticks wait in a state file."""
        entries = [entry for own in self._open.values() for entry in own]
        for entry in entries if len(entries) <= waiting else ():
            for name, value in entry.tick.values.items():
                self._audit.name(entry.line, name, value, WAITING)

    def _account(self, record: RecordData, name: str, readings: list[tuple[int, float]]) -> None:
        *earlier, (line, value) = readings
        kept = record["values"].get(name) == value and name not in record["filled"]
        if self._aggregate and (earlier or not (kept or name in record["filled"])):
            for pair in readings:
                self._audit.name(pair[0], name, pair[1], MERGED)
            return
        for pair in earlier:
            self._audit.overwritten(pair[0], name, pair[1], line, value)
        if kept:
            self._audit.written += 1
        elif name in record.get("suspect", ()):
            self._audit.name(line, name, value, REPLACED)

    def _key(self, stream: str, time: Time | None) -> tuple[str, int]:
        with contextlib.suppress(ValueError):
            return stream, self._grid.locate(time)[0] if self._grid and time is not None else 0
        return stream, 0


def far_off(time: Time | None) -> str:
    return f"the time {time} is far from those around it"
