"""`streamfill run`: live fills and forecasts for a file or a pipe."""

import contextlib
from pathlib import Path

from streamfill._codec import StateError
from streamfill._engine.settings import difference
from streamfill._engine.streams import Streams
from streamfill._models.model import core_of

from ...files.atomic import replacing
from ...files.source import open_source
from ...notices.errors import UserError
from ...notices.words import count, say
from ...report.page import open_report
from ..config import Config
from ..pipeline import open_pipeline


def run(path: str, output: str, config: Config) -> int:
    saved = _load(config.state)
    with open_source(path, config) as source, contextlib.ExitStack() as stack:
        settings = source.settings(
            config.given(), config.infers_step, saved.settings if saved else None
        )
        if saved and (change := difference(saved.settings, settings)):
            raise UserError(
                f"{config.state} was saved with {change}. Leave that setting out to continue, or "
                "move the file away to start afresh"
            )
        report = stack.enter_context(
            open_report(config.report, f"Live fills of {source.file.name}")
        )
        # Opened before the output, so replaced after it: a crash in between loses nothing.
        state_file = stack.enter_context(replacing(config.state)) if config.state else None
        pipeline = stack.enter_context(open_pipeline(source, settings, output, config))
        streams = saved or Streams(settings)
        streams.on_discard = pipeline.discard
        for model in streams.models.values():
            pipeline.summary.discount(core_of(model).ignored())
        pipeline.feed(
            lambda tick, line: streams.push(tick, tag=line),
            lambda: streams.flush(final=state_file is None),
            None if output == "-" else "Filling",
        )
        for name, model in streams.models.items():
            pipeline.describe(name, core_of(model).kinds(), core_of(model).ignored())
        report.show(pipeline.traces, streams.models)
        if state_file:
            state_file.write(streams.to_bytes())
            state_file.flush()
            if waiting := sum(stream.waiting for stream in streams.by_name.values()):
                say(f"{count(waiting, 'tick')} far ahead in time will wait in the state file.")
    return pipeline.summary.finish(output)


def _load(path: Path | None) -> Streams | None:
    if path is None or not path.exists():
        return None
    try:
        return Streams.from_bytes(path.read_bytes())
    except StateError as error:
        raise UserError(f"{path}: {error}. To start afresh, move the file away") from None
