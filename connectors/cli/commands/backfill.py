"""`streamfill backfill`: repair the gaps of a file from both sides."""

import numpy as np

from streamfill._api.frames.backfill import POOR_MIXING
from streamfill._engine.backfiller import Backfiller
from streamfill._engine.repairer import Request
from streamfill._engine.settings import resolve

from ...files.read.table_reader import TableReader
from ...files.source import Source
from ...notices.errors import UserError
from ...notices.words import say
from ..config import Config
from ..gathering import Gathering
from ..pipeline import Words, open_pipeline
from ..together import Together

HELD_CELLS = 1_000_000  # that may wait for a column which has had no value yet


def backfill(source: Source, output: str, config: Config) -> int:
    settings, reader = source.settings(config.given(), config.infers_step), source.reader
    resolved, options = resolve(settings), config.repair_options()
    columns = reader.names if isinstance(reader, TableReader) and not reader.long else []
    for problem in resolved.series.idle_rules(columns) if columns else ():
        raise UserError(problem)
    patience = HELD_CELLS / max(len(np.unique(reader.streams)), 1)
    streams: dict[str, Backfiller] = {}

    def stream(name: str) -> Backfiller:
        if name not in streams:
            resolved.check_streams(len(streams))
            request = Request.of(name, resolved, options, config.seed)
            streams[name] = Backfiller(request, resolved, source.audit.discard, columns, patience)
            streams[name].ledger = accounts.ledger(request, len(columns), patience)
        return streams[name]

    words = Words("Repairing", "Repairs")
    with open_pipeline(source, settings, output, config, words, options.draws) as pipeline:
        accounts = pipeline.keep_accounts(config)
        together = Together(
            gathering := Gathering(settings, source.audit.discard), pipeline, options, config.seed
        )
        if settings.fleet or settings.context:
            by_time = bool(
                (np.diff(reader.streams) != 0).sum() >= 2 * len(np.unique(reader.streams))
            )
            pipeline.feed(gathering.push, lambda: together.records(by_time=by_time))
        elif not pipeline.feed_blocks(stream):
            pipeline.feed(
                lambda tick, line: stream(tick.stream).push(tick, line),
                lambda: (
                    record for backfiller in streams.values() for record in backfiller.finish()
                ),
            )
        for name, backfiller in streams.items():
            pipeline.describe(
                name, backfiller.repairer.windows.kinds, backfiller.repairer.windows.ignored
            )
            pipeline.summary.add_closed(name, backfiller.repairer.windows.closed)
        found = accounts.finish()
        if pipeline.traces:
            pipeline.traces.accounts, pipeline.traces.every = found, accounts.every
        pipeline.report.show(pipeline.traces, {})
    repaired = together.windows | {name: own.repairer.windows for name, own in streams.items()}
    for name, windows in repaired.items():
        if (checked := windows.diagnostics) and checked.poor:
            say(f"Warning: in stream {name!r}, {POOR_MIXING.format(checked)}.")
        elif checked:
            say(f"R-hat {checked.r_hat:.2f}, effective sample size {checked.effective_size:.0f}.")
    return pipeline.summary.finish(output)
