"""`streamfill run`: live fills and forecasts for a file or a pipe."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from streamfill._codec import StateError
from streamfill._engine.engine import Engine
from streamfill._engine.messages import Discard, RecordData
from streamfill._engine.settings import Settings

from ..config import Config
from ..errors import UserError, explain
from ..files.atomic import replacing
from ..files.sinks import open_sink
from ..files.source import open_source
from ..summary import Summary
from ..terminal import count, progress, say


def run(path: str, output: str, config: Config) -> int:
    saved = _load(config.state)
    with open_source(path, config) as source, contextlib.ExitStack() as stack:
        settings = source.settings(saved.settings if saved else None)
        if saved:
            _require_same(saved.settings, settings, config.state)
        # Opened first and so replaced last: a crash in between repeats work, and loses none.
        state_file = stack.enter_context(replacing(config.state)) if config.state else None
        sink, file = stack.enter_context(open_sink(output, config.format, source.reader, settings))
        summary = Summary(source)

        def discard(tick: Discard) -> None:
            sink.forget(tick.stream, tick.time, tick.tag)
            summary.discard(tick)

        def write(records: Iterable[RecordData]) -> None:
            for record in records:
                sink.write(record)
                summary.add(record)

        engine = saved or Engine(settings)
        engine._on_discard = discard
        with progress("Filling", shown=source.file.regular and output != "-") as show:
            for entry in source:
                try:
                    sink.expect(entry)
                    records = engine._push(entry.tick, tag=entry.line)
                except ValueError as error:
                    sink.forget(entry.tick.stream, entry.tick.time or 0, entry.line)
                    source.complain(entry.line, explain(error))
                    continue
                write(records)
                if not source.file.regular:
                    file.flush()
                elif entry.line % 256 == 0:
                    show(source.file.done())
        write(engine._flush(final=state_file is None))
        summary.require_output()
        if state_file:
            state_file.write(engine.to_bytes())
            state_file.flush()
            if waiting := sum(stream.waiting for stream in engine._streams.values()):
                say(f"{count(waiting, 'tick')} far ahead in time will wait in the state file.")
    return summary.finish(output)


def _load(path: Path | None) -> Engine | None:
    if path is None or not path.exists():
        return None
    try:
        return Engine.from_bytes(path.read_bytes())
    except StateError as error:
        raise UserError(f"{path}: {error}. To start afresh, move the file away") from None


def _require_same(saved: Settings, wanted: Settings, path: Path | None) -> None:
    for name in Settings.model_fields:
        if (before := getattr(saved, name)) != (after := getattr(wanted, name)):
            raise UserError(
                f"{path} was saved with {name} {before}, not {after}. Leave that setting out to "
                "continue, or move the file away to start afresh"
            )
