"""What `run` and `backfill` share: source -> a filler -> audit, sink, summary and report."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor

from streamfill._engine.blocks import Filler
from streamfill._engine.records import RecordData
from streamfill._engine.settings import Settings, terms_of
from streamfill._engine.ticks import Checked
from streamfill._types import Key

from ..files.atomic import replacing
from ..files.lane import Lane
from ..files.ledger import Ledger
from ..files.sinks import JsonLines, Sink, Tables, open_sink
from ..files.source import Source
from ..files.table_reader import TableReader
from ..notices.errors import UserError, explain
from ..report.trace import Traces
from .config import Config
from .summary import Summary
from .terminal import progress


class Pipeline:
    def __init__(
        self,
        source: Source,
        settings: Settings,
        sink: Sink,
        traces: Traces | None,
        label: str | None,
    ) -> None:
        self._source, self._settings, self._sink = source, settings, sink
        self.traces, self._label = traces, None if source.file.live else label
        self.summary, self.ledger = (
            Summary(source, settings),
            Ledger(terms_of(settings), source.audit),
        )

    @property
    def writes_table(self) -> bool:
        return not isinstance(self._sink, JsonLines)

    def describe(
        self, stream: str, kinds: Mapping[Key, str], ignored: Mapping[Key, Mapping[str, int]]
    ) -> None:
        """Tell the summary and the report what a stream's series were taken for."""
        self.summary.describe(kinds, ignored)
        if self.traces and (trace := self.traces.streams.get(stream)):
            trace.kinds, trace.ignored = kinds, ignored

    def feed_blocks(self, filler: Filler) -> bool:
        """Fill by columns. False, and nothing is done, unless one stream goes table to table."""
        source, reader, sink = self._source, self._source.reader, self._sink
        if not (
            isinstance(reader, TableReader) and isinstance(sink, Tables) and len(source.order.rows)
        ):
            return False
        lane = Lane(
            reader, terms_of(self._settings), source.order.rows, self._settings.origin is not None
        )
        if source.file.live or self.traces or reader.columns.stream is not None or not lane.is_open:
            return False
        with (
            source.reading(),
            progress(self._label or "", shown=bool(self._label)) as show,
            ThreadPoolExecutor(1) as writer,  # one sheet is written while the next is filled
        ):
            try:
                writing = writer.submit(sink.flush)
                for sheet in lane.sheets(filler, "default"):
                    writing.result()
                    writing = writer.submit(sink.write_sheet, sheet)
                    self.summary.add_sheet(sheet)
                    show(lane.done)
                writing.result()
            except ValueError as error:
                raise UserError(f"{source.file.name}: {error}") from None
        return True

    def feed(
        self,
        push: Callable[[Checked, int], Iterable[RecordData]],
        finish: Callable[[], Iterable[RecordData]],
    ) -> None:
        """`push` takes a tick and its line, and raises ValueError at once if the tick is bad."""
        source, done = self._source, 0
        with source.reading(), progress(self._label or "", shown=bool(self._label)) as show:
            for entries in source.reader.entries(source.order.rows):
                for entry in entries:
                    try:
                        records = push(entry.tick, entry.line)
                    except ValueError as error:
                        self.ledger.refuse(entry, explain(error))
                        continue
                    self.ledger.expect(entry)
                    self._write(records)
                if source.file.live:
                    self._sink.flush()
                show(0.99 * (done := done + len(entries)) / max(len(source.order.rows), 1))
            self._write(finish())

    def _write(self, records: Iterable[RecordData]) -> None:
        for record in records:
            self._sink.write(record, self.ledger.settle(record))
            self.summary.add(record)
            if self.traces:
                self.traces.add(record)


@contextlib.contextmanager
def open_pipeline(
    source: Source, settings: Settings, output: str, config: Config, label: str, draws: int = 0
) -> Iterator[Pipeline]:
    """The output takes its place only if the audit holds."""
    for path in config.report, config.state, config.audit:
        source.file.refuse_to_overwrite(path)
    with contextlib.ExitStack() as stack:
        if config.audit:
            source.audit.list_in(stack.enter_context(replacing(config.audit)))
        sink = stack.enter_context(open_sink(output, source, settings, config, draws))
        traces = Traces(settings.level) if config.report else None
        pipeline = Pipeline(source, settings, sink, traces, None if output == "-" else label)
        yield pipeline
        pipeline.summary.require_output()
        source.audit.check()
