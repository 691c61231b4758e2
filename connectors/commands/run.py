"""`streamfill run`: live fills and forecasts for a file or a pipe."""

import contextlib
from pathlib import Path

from streamfill._codec import StateError
from streamfill._engine.engine import Engine
from streamfill._models.base import Model

from ..config import Config
from ..errors import UserError
from ..files.atomic import replacing
from ..files.source import open_source
from ..pipeline import open_pipeline
from ..report.page import open_report
from ..terminal import count, say


def run(path: str, output: str, config: Config) -> int:
    saved = _load(config.state)
    with open_source(path, config) as source, contextlib.ExitStack() as stack:
        settings = source.settings(saved.settings if saved else None)
        if saved and (change := saved.settings._difference(settings)):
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
        engine = saved or Engine(settings)
        engine._on_discard = pipeline.discard
        for model in engine.streams.values():
            pipeline.summary.discount(Model.explain(model)["ignored"])
        pipeline.feed(
            lambda tick, line: engine._push(tick, tag=line),
            lambda: engine._flush(final=state_file is None),
            None if output == "-" else "Filling",
        )
        for name, model in engine.streams.items():
            pipeline.describe(name, **Model.explain(model))  # the part that every model has
        report.show(pipeline.traces, engine.streams)
        if state_file:
            state_file.write(engine.to_bytes())
            state_file.flush()
            if waiting := sum(stream.waiting for stream in engine._streams.values()):
                say(f"{count(waiting, 'tick')} far ahead in time will wait in the state file.")
    return pipeline.summary.finish(output)


def _load(path: Path | None) -> Engine | None:
    if path is None or not path.exists():
        return None
    try:
        return Engine.from_bytes(path.read_bytes())
    except StateError as error:
        raise UserError(f"{path}: {error}. To start afresh, move the file away") from None
