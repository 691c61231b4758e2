"""What `run` and `backfill` share: source -> a processor of ticks -> sink, summary and report."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import IO

from streamfill._engine.records import RecordData
from streamfill._engine.settings import Settings
from streamfill._engine.ticks import Checked, Discard
from streamfill._types import Key

from ..files.sinks import Sink, open_sink
from ..files.source import Source
from ..notices.errors import explain
from ..report.trace import Traces
from .config import Config
from .summary import Summary
from .terminal import progress


class Pipeline:
    def __init__(
        self, source: Source, settings: Settings, sink: Sink, file: IO[bytes], traces: Traces | None
    ) -> None:
        self._source, self._sink, self._file, self.traces = source, sink, file, traces
        self.summary = Summary(source, settings)

    def discard(self, tick: Discard) -> None:
        self._sink.forget(tick.stream, tick.time, tick.tag)
        self.summary.discard(tick)

    def describe(
        self, stream: str, kinds: Mapping[Key, str], ignored: Mapping[Key, Mapping[str, int]]
    ) -> None:
        """Tell the summary and the report what a stream's series were taken for."""
        self.summary.describe(kinds, ignored)
        if self.traces and (trace := self.traces.streams.get(stream)):
            trace.kinds, trace.ignored = kinds, ignored

    def feed(
        self,
        push: Callable[[Checked, int], Iterable[RecordData]],
        finish: Callable[[], Iterable[RecordData]],
        label: str | None,
    ) -> None:
        """`push` takes a tick and its line, and raises ValueError at once if the tick is bad."""
        source = self._source
        with progress(label or "", shown=bool(label) and source.file.regular) as show:
            for entry in source:
                try:
                    self._sink.expect(entry)
                    records = push(entry.tick, entry.line)
                except ValueError as error:
                    self._sink.forget(entry.tick.stream, entry.tick.time or 0, entry.line)
                    source.complain(entry.line, explain(error))
                    continue
                self._write(records)
                if not source.file.regular:
                    self._file.flush()
                elif entry.line % 256 == 0:
                    show(0.99 * source.file.done())
            self._write(finish())
        self.summary.require_output()

    def _write(self, records: Iterable[RecordData]) -> None:
        for record in records:
            self._sink.write(record)
            self.summary.add(record)
            if self.traces:
                self.traces.add(record)


@contextlib.contextmanager
def open_pipeline(
    source: Source, settings: Settings, output: str, config: Config, draws: int = 0
) -> Iterator[Pipeline]:
    with open_sink(output, config.format, source.reader, settings, draws) as (sink, file):
        yield Pipeline(source, settings, sink, file, Traces() if config.report else None)
