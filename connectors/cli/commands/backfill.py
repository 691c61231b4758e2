"""`streamfill backfill`: repair the gaps of a file from both sides."""

from collections.abc import Iterable, Iterator

from streamfill._engine.backfiller import Backfiller
from streamfill._engine.records import RecordData
from streamfill._engine.settings import terms_of
from streamfill._engine.ticks import Checked
from streamfill._frames.backfill import POOR_MIXING

from ...files.source import open_source
from ...notices.words import say
from ...report.page import open_report
from ..config import Config
from ..pipeline import open_pipeline


def backfill(path: str, output: str, config: Config) -> int:
    streams: dict[str, Backfiller] = {}
    with open_source(path, config) as source:
        settings = source.settings(config.given(), config.infers_step)
        terms, options = terms_of(settings), config.repair_options()
        with (
            open_report(config.report, f"Repairs of {source.file.name}") as report,
            open_pipeline(source, settings, output, config, options.draws) as pipeline,
        ):

            def push(tick: Checked, line: int) -> Iterable[RecordData]:
                if tick.stream not in streams:
                    terms.check_streams(len(streams))
                    seed = None if config.seed is None else [config.seed, len(streams)]
                    streams[tick.stream] = Backfiller(
                        tick.stream, terms, options, seed, pipeline.discard
                    )
                return streams[tick.stream].push(tick, line)

            def finish() -> Iterator[RecordData]:
                for stream in streams.values():
                    yield from stream.finish()

            pipeline.feed(push, finish, None if output == "-" else "Repairing")
            for name, stream in streams.items():
                pipeline.describe(name, stream.windows.kinds, stream.windows.ignored)
            report.show(pipeline.traces, {})
    for name, stream in streams.items():
        if (checked := stream.windows.diagnostics) and checked.poor:
            say(f"Warning: in stream {name!r}, {POOR_MIXING.format(checked)}.")
        elif checked:
            say(f"R-hat {checked.r_hat:.2f}, effective sample size {checked.effective_size:.0f}.")
    return pipeline.summary.finish(output)
