"""`streamfill forecast`: a table of forecasts past the end of a file."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from streamfill._api.loading import new_core
from streamfill._engine import forecaster
from streamfill._engine.driver import series_limit
from streamfill._engine.forecaster import Job, LongTable, Outlook, Question, checked_quantiles
from streamfill._engine.settings import Settings, resolve
from streamfill._engine.steps import as_table
from streamfill._engine.together import joined, with_context

from ...files.source import Source
from ...files.write.atomic import Outputs
from ...files.write.long_tables import open_forecasts
from ...notices.errors import UserError
from ...notices.words import count, listing, say, saying_warnings
from ...report import forecasts as report
from ...report.page import Report
from ...report.trace import MAX_STREAMS
from ..config import Config
from ..gathering import Gathering, gather
from ..summary import Summary
from ..terminal import progress

WINDOWS = 5  # of the report's backtest, if they take no more than half a stream


def forecast(source: Source, output: str, config: Config) -> int:
    settings = source.settings(config.given(), config.infers_step)
    resolved, summary = resolve(settings), Summary(source, settings)
    if not resolved.horizon:
        raise UserError("say how far to forecast with --horizon, such as 24 or 7d")
    if resolved.grid is None and source.reader.times is not None and config.infers_step:
        raise UserError("the times show no step to go on by: give --step, or --step none")
    time, stream = source.key_names()
    with Outputs(source.file.status) as outputs:
        page = outputs.open(config.report, "--report") if config.report else None
        write = open_forecasts(
            outputs, output, config.format, time if resolved.grid else "step", stream
        )
        try:
            question = Question(
                resolved.horizon, 0, settings.level, checked_quantiles(config.quantile)
            )
            with saying_warnings():
                whole = list(_jobs(gather(source, settings), settings, question))
            if not whole:
                raise ValueError("it has no values to forecast from")
            with progress("Forecasting", shown=output != "-") as show:
                jobs, outlooks = forecaster.by_device(whole, forecaster.run_all(whole, show))
        except ValueError as error:
            raise UserError(f"{source.file.name}: {error}") from None
        write([job.past.name for job in jobs], LongTable.of(jobs, outlooks))
        if page:
            tests = itertools.chain.from_iterable(map(_backtests, whole))
            pasts = [job.past for job in jobs[:MAX_STREAMS]]
            shown = list(zip(pasts, outlooks, tests, strict=False))
            parts_shown = report.sections(shown, resolved, len(jobs))
            Report(page, f"Forecasts of {source.file.name}").write(parts_shown)
        outputs.publish()
    empty = dict[str, None]()
    for job, outlook in zip(jobs, outlooks, strict=True):
        summary.know(job.past.steps.names)
        summary.describe(outlook.kinds, outlook.ignored)
        unknown = np.isnan(outlook.estimates[0, 0, 0]).tolist()
        empty |= {
            name: None for name, gone in zip(job.past.steps.names, unknown, strict=True) if gone
        }
    if empty:
        say(f"Warning: no value in {listing(list(empty))}; left empty.")
    summary.say_of_series()
    series = count(sum(len(job.past.steps.names) for job in jobs), "series")
    where = "" if output == "-" else f" to {output}"
    say(f"Wrote {count(resolved.horizon, 'step')} of {series}{where}{source.audit.outcome()}.")
    if config.report:
        say(f"The report is in {config.report}.")
    return source.audit.status


def _jobs(gathering: Gathering, settings: Settings, question: Question) -> Iterator[Job]:
    make, context = functools.partial(new_core, settings), gathering.context
    pasts = [stream.past() for stream in gathering.finish() if stream.timeline.names]
    for whole, members, wide in joined(pasts, gathering.fleets, series_limit(make())):
        if wide:
            wide.refuse_own_regressors()
        past, ahead = whole.split()
        if settings.context and (grid := past.grid):
            past = with_context(past, context, settings.context, held=True)
            slots = range(past.slots[-1] + 1, past.slots[-1] + 1 + question.horizon)
            known = [context.at(settings.context, grid, slot)[0] for slot in slots]
            own = np.pad(ahead, ((0, len(slots)), (0, 0)), constant_values=np.nan)[: len(slots)]
            ahead = np.c_[own, as_table(known, past.steps.features[own.shape[1] :])]
        devices = [(own.name, own.steps.names, columns) for own, _, columns in members if wide]
        yield Job(past, question, make, ahead, devices)


def _backtests(job: Job) -> Sequence[Outlook | None]:
    """One for each of its devices."""
    windows = min(WINDOWS, len(job.past.slots) // (2 * job.question.horizon))
    if not windows or job.past.steps.skipped[-windows * job.question.horizon :].any():
        return [None] * max(len(job.members), 1)
    job = job._replace(question=job.question._replace(windows=windows, quantiles=()))
    return forecaster.by_device([job], [forecaster.run(job)])[1]
