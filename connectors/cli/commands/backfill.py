"""`streamfill backfill`: repair the gaps of a file from both sides."""

from collections.abc import Iterable

from streamfill._api.frames.backfill import POOR_MIXING
from streamfill._engine.backfiller import Backfiller
from streamfill._engine.records import RecordData
from streamfill._engine.repair_blocks import RepairBlocks
from streamfill._engine.resolved import ResolvedSettings
from streamfill._engine.settings import resolve
from streamfill._engine.ticks import Checked
from streamfill._repair.windows.sliding import Windows

from ...files.source import Source
from ...notices.words import say
from ..config import Config
from ..pipeline import Pipeline, Words, open_pipeline


def backfill(source: Source, output: str, config: Config) -> int:
    settings = source.settings(config.given(), config.infers_step)
    resolved, options = resolve(settings), config.repair_options()
    words = Words("Repairing", "Repairs")
    with open_pipeline(source, settings, output, config, words, options.draws) as pipeline:
        blocks = RepairBlocks(resolved, options, _seed(config, 0))
        by_columns = pipeline.feed_blocks(blocks)
        repaired = (
            {"default": blocks.windows} if by_columns else _tick_by_tick(pipeline, resolved, config)
        )
        for name, windows in repaired.items():
            pipeline.describe(name, windows.kinds, windows.ignored)
        pipeline.report.show(pipeline.traces, {})
    for name, windows in repaired.items():
        if (checked := windows.diagnostics) and checked.poor:
            say(f"Warning: in stream {name!r}, {POOR_MIXING.format(checked)}.")
        elif checked:
            say(f"R-hat {checked.r_hat:.2f}, effective sample size {checked.effective_size:.0f}.")
    return pipeline.summary.finish(output)


def _tick_by_tick(
    pipeline: Pipeline, resolved: ResolvedSettings, config: Config
) -> dict[str, Windows]:
    streams: dict[str, Backfiller] = {}

    def push(tick: Checked, line: int) -> Iterable[RecordData]:
        if tick.stream not in streams:
            resolved.check_streams(len(streams))
            asked, seed = config.repair_options(), _seed(config, len(streams))
            streams[tick.stream] = Backfiller(
                tick.stream, resolved, asked, seed, pipeline.ledger.discard
            )
        return streams[tick.stream].push(tick, line)

    pipeline.feed(push, lambda: (record for own in streams.values() for record in own.finish()))
    return {name: stream.windows for name, stream in streams.items()}


def _seed(config: Config, stream: int) -> list[int] | None:
    return None if config.seed is None else [config.seed, stream]
