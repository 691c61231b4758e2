"""`streamfill run`: live fills and forecasts for a file or a pipe."""

import contextlib
import sys
from pathlib import Path

from streamfill._engine.settings import Settings
from streamfill._engine.streams import Streams

from ...files.read.table_reader import TableReader
from ...files.source import Source
from ...notices.signals import noting_signals
from ...notices.words import count, say
from ..config import Config
from ..pipeline import Pipeline, Words, open_pipeline
from ..room import check_room
from ..state import Checkpoints, Stopped, resumed


def run(source: Source, output: str, config: Config, saved: Streams | None) -> int:
    words, stopped = Words("Filling", "Live fills", live=True), 0
    settings = source.settings(
        config.given(), config.infers_step, saved.settings if saved else None
    )
    streams = resumed(saved, settings, config.state)
    _check_room(settings, source, config.feature)
    with open_pipeline(source, settings, output, config, words) as pipeline:
        pipeline.summary.resumed = bool(streams.by_name)
        streams.bounded = source.file.live
        for _, _, ignored in streams.facts():
            pipeline.summary.discount(ignored)
        if not pipeline.feed_blocks(streams.stream, final=not config.state):
            stopped = _tick_by_tick(streams, source, pipeline, config.state)
        pipeline.state = (config.state, streams.to_bytes()) if config.state else None
        if pipeline.traces:
            pipeline.traces.look_ahead(streams)
        for facts in streams.facts():
            pipeline.describe(*facts)
        pipeline.report.show(pipeline.traces, streams.models)
    if config.given().get("horizon") and pipeline.writes_table and not config.report:
        say("Warning: a table has no forecasts. For --horizon, write .jsonl or add --report.")
    status = pipeline.summary.finish(output)
    if stopped:
        say(f"Stopped. The next run goes on from {config.state}.")
    return 128 + stopped if stopped else status


def _check_room(settings: Settings, source: Source, features: list[str]) -> None:
    """Several streams may each have only some of the series, and are checked as those come."""
    reader = source.reader
    names = [] if reader.streams.any() else reader.names
    check_room(
        settings, names, features, together=isinstance(reader, TableReader) and not reader.long
    )


def _tick_by_tick(streams: Streams, source: Source, pipeline: Pipeline, state: Path | None) -> int:
    """Returns the signal that stopped a live pipe, or 0. Its open steps then stay open."""
    streams.on_discard, streams.patient = source.audit.discard, not source.file.live
    signals = list[int]()

    def checkpoint() -> None:
        if state and pipeline.summary.steps and pipeline.is_readable_early:
            pipeline.state = state, streams.to_bytes()
            pipeline.checkpoint()

    with contextlib.ExitStack() as stack:
        if state and source.file.live:
            if not pipeline.is_readable_early:
                say(f"This output is whole only at its end, so {state} is saved only then.")
            signals = stack.enter_context(noting_signals(patience=1))
            source.file.before_read = Checkpoints(checkpoint, source.audit, signals)
        try:
            pipeline.feed(
                lambda tick, line: streams.push(tick, tag=line),
                lambda: streams.flush(final=not state),
            )
        except Stopped:
            source.audit.leave_waiting(sys.maxsize)
        else:
            if state and (
                waiting := sum(stream.clock.waiting for stream in streams.by_name.values())
            ):
                say(f"{count(waiting, 'tick')} far ahead in time will wait in the state file.")
                source.audit.leave_waiting(waiting)
    return signals[0] if signals else 0
