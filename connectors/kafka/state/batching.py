"""Steps that have closed, and are answered stream by stream once their messages are all taken.

A model that learns its steps in a row stays in the processor's cache, and so does its code.
"""

from collections.abc import Iterable

from streamfill._engine.records import RecordData
from streamfill._engine.stream import Stream

from ..jobs.intake import Origin

LARGEST_BATCH = 5_000  # values. They are answered however little is left of the turn


class Batch(dict[str, tuple[Stream, list[Origin]]]):
    """By its name: a stream, and the tick that closed each step that it owes."""

    size = 0

    def add(self, name: str, stream: Stream, records: Iterable[RecordData], origin: Origin) -> bool:
        """The stream owes these records from now on. Returns whether they are part of the batch."""
        steps, closed = stream.steps, stream.clock.closed
        stream.owe(records)
        if count := stream.steps - steps:
            # Slots that were crossed count too, since the model filters some of them.
            self.size += ((stream.clock.closed or 0) - (closed or 0)) * (stream.width + 1)
            if self.size > LARGEST_BATCH:
                return False
            self.setdefault(name, (stream, []))[1].extend([origin] * count)
        return True
