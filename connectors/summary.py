"""What a command on a file did, for its last line and its exit status."""

from streamfill._engine.messages import Discard, RecordData

from .errors import BAD_LINES, UserError
from .files.source import Source
from .terminal import count, listing, say


class Summary:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._steps = self._fills = self._suspects = 0
        self._unseen = dict.fromkeys(source.names)

    def add(self, record: RecordData) -> None:
        self._steps += 1
        self._fills += len(record["filled"])
        self._suspects += len(record.get("suspect", ()))
        if self._unseen:
            self._unseen = {name: None for name in self._unseen if name not in record["values"]}

    def discard(self, tick: Discard) -> None:
        line = tick.tag if isinstance(tick.tag, int) else 1
        if tick.reason == "late":
            self._source.complain(line, f"late, since the step of {tick.time} has closed", "late")
        else:
            self._source.complain(line, f"the time {tick.time} is far from those around it")

    def require_output(self) -> None:
        """An input with no good line must not replace an earlier output."""
        if self._source.faults["bad"] and not self._steps:
            raise UserError(f"{self._source.file.name} has no line that can be used")

    def finish(self, output: str) -> int:
        if self._unseen and self._steps:
            say(f"Warning: no value in {listing(list(self._unseen))}; left empty.")
        where = "" if output == "-" else f" to {output}"
        filled = count(self._fills, "value")
        say(f"Wrote {count(self._steps, 'step')}{where}, {filled} filled{self._source.outcome()}.")
        if self._suspects:
            say(f"{count(self._suspects, 'suspect value')}, named in .jsonl and --report.")
        if self._source.faults["late"]:
            say(
                "Late lines were left out. --grace waits for stragglers, --aggregate combines the "
                "ticks of a step, and --timezone tells apart the hour that daylight saving repeats."
            )
        return BAD_LINES if self._source.faults["bad"] else 0
