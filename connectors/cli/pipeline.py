"""What `run` and `backfill` share: source -> a filler -> audit, sink, summary and report."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamfill._engine.records import RecordData
from streamfill._engine.settings import Settings, resolve
from streamfill._engine.steps import Answers, Filler
from streamfill._engine.ticks import Checked
from streamfill._time.stamps import Stamps
from streamfill._types import Ints, Key, Mask

from ..files.audit import Entry
from ..files.closures import Closures
from ..files.column_pipeline import ColumnPipeline
from ..files.read.table_reader import TableReader
from ..files.source import Source
from ..files.write.atomic import Outputs
from ..files.write.sinks import JsonLines, Sink, Tables, open_sink
from ..notices.errors import UserError, explain
from ..notices.words import say
from ..report.page import Report
from ..report.trace import Traces
from .accounts import Accounts
from .config import Config
from .summary import Summary
from .terminal import progress


class Words(NamedTuple):
    doing: str  # beside the progress bar
    result: str  # in the report's title
    live: bool = False


class Pipeline:
    def __init__(
        self,
        source: Source,
        settings: Settings,
        outputs: Outputs,
        sink: Sink,
        report: Report,
        label: str | None,
        closures: Closures,
    ) -> None:
        self._closures = closures
        self.accounts: Accounts | None = None
        self._later: list[Callable[[], None]] = []
        self._source, self._settings, self._outputs, self._sink = source, settings, outputs, sink
        self.report, self._label = report, None if source.file.live else label
        self.traces = Traces(settings.level) if report.file else None
        self.summary = Summary(source, settings, closures)
        self.state: tuple[Path, bytes] | None = None  # to be saved with the outputs

    def checkpoint(self) -> None:
        """Put what has been written in its place, and the state with it. The report waits."""
        self._sink.flush()
        self._outputs.publish(self.state, but=self.report.file)

    def keep_accounts(self, config: Config) -> Accounts:
        step = resolve(self._settings).step
        self.accounts = Accounts(self._source, config, step, self._outputs)
        if self.traces:
            self.traces.close_up = True
        return self.accounts

    @property
    def is_readable_early(self) -> bool:
        """Whether the output is whole after each flush."""
        return self._sink.grows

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

    def describe_later(
        self, stream: str, kinds: Mapping[Key, str], ignored: Mapping[Key, Mapping[str, int]]
    ) -> None:
        """Once `feed` has written its records."""
        self._later.append(functools.partial(self.describe, stream, kinds, ignored))

    def feed_blocks(self, fillers: Callable[[str], Filler], *, final: bool = True) -> bool:
        """Fill by columns. False, and nothing is read, unless a whole table goes to a table."""
        source, reader, sink = self._source, self._source.reader, self._sink
        whole = len(source.order.rows) and not source.file.live
        whole = whole and not (self._settings.fleet or self._settings.context)
        if not (whole and isinstance(reader, TableReader) and isinstance(sink, Tables)):
            return False
        snapped = self._settings.origin is not None
        columns = ColumnPipeline(reader, resolve(self._settings), source.order.rows, snapped)
        if not columns.open(fillers, final=final):
            return False
        with (
            source.reading(),
            progress(self._label or "", shown=bool(self._label)) as show,
            ThreadPoolExecutor(1) as writer,  # one sheet is written while the next is filled
        ):
            try:
                writing = writer.submit(sink.flush)
                for sheet in columns.sheets(self._watch, detailed=bool(self.traces)):
                    writing.result()
                    writing = writer.submit(sink.write_sheet, sheet)
                    show(columns.done)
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
                        source.audit.refuse(entry.line, entry.tick.values, explain(error))
                        continue
                    if entry.tick.stream in self._settings.context:
                        source.audit.use_as_context(entry)
                    else:
                        source.audit.expect(entry)
                    self._write(records)
                if source.file.live:
                    self._sink.flush()
                show(0.99 * (done := done + len(entries)) / max(len(source.order.rows), 1))
            self._write(finish())
        for call in self._later:
            call()

    def _watch(
        self, stream: str, times: Stamps, added: Mask, answers: Answers
    ) -> tuple[Ints, Answers]:
        rows = np.flatnonzero(kept := self._closures.kept(stream, times, ~added))
        if self.accounts:
            self.accounts.date(stream, times, kept)
        if self._closures.concerns(stream):
            times, answers = times.take(rows), answers.take(rows)
            for name, closed in self._closures.skipped(stream, times).items():
                if name in answers.names:
                    closed &= answers.filled[:, j := answers.names.index(name)]
                    answers.tables[:, closed, j], answers.filled[closed, j] = np.nan, False
                    self.summary.closed[name] += int(closed.sum())
        self.summary.add_block(stream, answers)
        if self.traces and len(rows) and (trace := self.traces.of(stream)):
            trace.add_block(times, answers)
            counted = self._settings.step or self._source.reader.times is None
            trace.next_time = times[-1] if counted else None
        return rows, answers

    def _keeps(self, record: RecordData, entry: Entry | None) -> bool:
        """As `_watch` does. It may change the record."""
        stream, kept = record["stream"], True
        if self._closures.concerns(stream):
            times = Stamps.of([record["time"]])
            kept = bool(self._closures.kept(stream, times, np.array([entry is not None]))[0])
            for name, closed in self._closures.skipped(stream, times).items():
                if kept and closed[0] and record["filled"].pop(name, None):
                    del record["values"][name]
                    self.summary.closed[name] += 1
        if self.accounts:
            self.accounts.date_one(stream, record["time"], kept)
        return kept

    def _write(self, records: Iterable[RecordData]) -> None:
        for record in records:
            if not self._keeps(record, entry := self._source.audit.settle(record)):
                continue
            self._sink.write(record, entry)
            self.summary.add(record)
            if self.traces:
                self.traces.add(record)


@contextlib.contextmanager
def open_pipeline(
    source: Source, settings: Settings, output: str, config: Config, words: Words, draws: int = 0
) -> Iterator[Pipeline]:
    """The files take their places together, and only if the audit holds."""
    closures = Closures(source, resolve(settings).grid, config.closed, live=words.live)
    earlier = output != "-" and Path(output).is_file() and Path(output).stat().st_size
    with Outputs(source.file.status) as outputs:
        if config.state:
            outputs.claim(config.state, "--state")
        listed = outputs.open(config.audit, "--audit") if config.audit else None
        page = outputs.open(config.report, "--report") if config.report else None
        report = Report(page, f"{words.result} of {source.file.name}")
        with open_sink(outputs, output, source, settings, config, draws) as sink:
            if listed:
                source.audit.list_in(listed)
            label = None if output == "-" else words.doing
            yield (pipeline := Pipeline(source, settings, outputs, sink, report, label, closures))
            pipeline.summary.require_output(output if earlier else None)
            source.audit.check()
        outputs.publish(pipeline.state)
    if config.report:
        say(f"The report is in {config.report}.")
