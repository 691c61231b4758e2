"""`streamfill run`: live fills and forecasts for a file or a pipe."""

import contextlib
from typing import IO

from streamfill._engine.blocks import LiveBlocks
from streamfill._engine.settings import Settings, terms_of
from streamfill._engine.streams import Streams
from streamfill._models.model import core_of

from ...files.atomic import replacing
from ...files.source import Source, open_source
from ...notices.errors import UserError
from ...notices.words import count, say
from ...report.page import open_report
from ..config import Config
from ..pipeline import Pipeline, open_pipeline
from ..state import load_state, resumed


def run(path: str, output: str, config: Config) -> int:
    saved = load_state(config.state, Streams.from_bytes)
    with open_source(path, config) as source, contextlib.ExitStack() as stack:
        settings = source.settings(
            config.given(), config.infers_step, saved.settings if saved else None
        )
        streams = resumed(saved, settings, config.state)
        _check_horizon(settings, source)
        report = stack.enter_context(
            open_report(config.report, f"Live fills of {source.file.name}")
        )
        # Opened before the output, so replaced after it: a crash in between loses nothing.
        state_file = stack.enter_context(replacing(config.state)) if config.state else None
        pipeline = stack.enter_context(open_pipeline(source, settings, output, config, "Filling"))
        if not state_file and pipeline.feed_blocks(blocks := LiveBlocks(terms_of(settings))):
            models = {"default": blocks.model}
            pipeline.summary.anomalies.update(blocks.anomalies)
        else:
            streams.patient = not source.file.live
            _tick_by_tick(streams, pipeline, state_file)
            models = streams.models
            if pipeline.traces:
                pipeline.traces.look_ahead(streams)
        for name, model in models.items():
            pipeline.describe(name, core_of(model).kinds(), core_of(model).ignored())
        report.show(pipeline.traces, models)
    if config.given().get("horizon") and pipeline.writes_table and not config.report:
        say("Warning: a table has no forecasts. For --horizon, write .jsonl or add --report.")
    return pipeline.summary.finish(output)


def _check_horizon(settings: Settings, source: Source) -> None:
    """Several streams may each have only some of the series, and are checked as those come."""
    if not source.reader.streams.any():
        try:
            terms_of(settings).check_horizon(source.reader.names)
        except ValueError as error:
            raise UserError(str(error)) from None


def _tick_by_tick(streams: Streams, pipeline: Pipeline, state_file: IO[bytes] | None) -> None:
    streams.on_discard = pipeline.ledger.discard
    for model in streams.models.values():
        pipeline.summary.discount(core_of(model).ignored())
    pipeline.feed(
        lambda tick, line: streams.push(tick, tag=line), lambda: streams.flush(final=not state_file)
    )
    if state_file:
        state_file.write(streams.to_bytes())
        state_file.flush()
        if waiting := sum(stream.waiting for stream in streams.by_name.values()):
            say(f"{count(waiting, 'tick')} far ahead in time will wait in the state file.")
            pipeline.ledger.close(waiting)
