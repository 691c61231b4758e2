"""`streamfill evaluate`: rank the methods and the usual baselines on the user's own data."""

import collections
import itertools
import json
from collections.abc import Iterator
from statistics import fmean

import numpy as np

from streamfill._engine.backfiller import PATIENCE, as_table
from streamfill._engine.clock import Closed
from streamfill._engine.settings import Settings
from streamfill._engine.timeline import Timeline
from streamfill._engine.times import Time
from streamfill._repair.window import found_period
from streamfill._types import Floats

from .. import contest
from ..config import Config
from ..errors import BAD_LINES, UserError, explain
from ..files.source import Source, open_source
from ..report.page import open_report
from ..report.trace import Traces
from ..summary import Summary
from ..terminal import Grid, count, print_grid, progress, say

FEWEST_ROWS, MOST_ROWS, MOST_CELLS = 30, 5_000, 200_000


def evaluate(path: str, config: Config) -> int:
    with open_source(path, config) as source:
        settings = source.settings()
        names, times, truth = _first_rows(source, settings)
    periods = settings._periods_or_likely() or found_period(truth)
    entrants = contest.methods(names, settings, periods, config.seed or 0)
    scores, traces = list[contest.Score](), Traces()
    with open_report(config.report, f"Methods on {source.file.name}") as report:
        with progress("Evaluating") as show:
            trials = list(itertools.product(contest.PATTERNS, entrants))
            for done, (pattern, method) in enumerate(trials):
                show(done / len(trials))
                seen = contest.hide(truth, pattern, config.seed or 0)
                try:
                    answers = entrants[method](seen)
                except ValueError as error:
                    say(f"{method} is left out: {error}.")
                    continue
                scores += contest.scores(method, pattern, answers, truth, seen)
                if config.report and (method, pattern) == ("Auto", "outages"):
                    fills, forecasts = answers[contest.LIVE], answers[contest.FORECAST]
                    traces.add_table(names, times, seen, fills, forecasts, truth)
        grids = [_ranking(task, scores) for task in dict.fromkeys(s.task for s in scores)]
        report.show(traces, {}, grids)
    for score in scores if config.format == "jsonl" else ():
        print(json.dumps(score._asdict()))
    for grid in () if config.format == "jsonl" else grids:
        print_grid(grid)
    say(
        f"{count(len(truth), 'step')} of {count(len(names), 'series')}{source.outcome()}. "
        "Errors are mean absolute, in each series' sds; coverage is of the 95% interval."
    )
    return BAD_LINES if source.faults["bad"] else 0


def _first_rows(source: Source, settings: Settings) -> tuple[list[str], list[Time], Floats]:
    """The start of the first stream, and of it the series that move."""
    summary, timelines = Summary(source, settings), list[Timeline]()

    def slots() -> Iterator[Closed]:
        for entry in source:
            if not timelines:
                timelines.append(Timeline(entry.tick.stream, settings, PATIENCE, summary.discard))
            try:
                if entry.tick.stream == timelines[0].name:
                    yield from timelines[0].accept(timelines[0].place(entry.tick, entry.line))
            except ValueError as error:
                source.complain(entry.line, explain(error))
        for timeline in timelines:
            yield from timeline.flush()

    closed = list(itertools.islice(slots(), MOST_ROWS))
    names = list(timelines[0].names) if timelines else []
    closed = closed[: max(MOST_CELLS // max(len(names), 1), 300)]
    truth = as_table([slot.values(settings.aggregate) for _, slot, _ in closed], names)
    moving = [len(np.unique(column[~np.isnan(column)])) > 1 for column in truth.T]
    if len(truth) < FEWEST_ROWS or not any(moving):
        raise UserError(f"evaluating needs {FEWEST_ROWS} steps or more of a series that changes")
    times = [timelines[0].time_of(number) for number, _, _ in closed]
    return list(itertools.compress(names, moving)), times, truth[:, moving].copy(order="C")


def _ranking(task: str, scores: list[contest.Score]) -> Grid:
    by_method = collections.defaultdict(list)
    for score in scores:
        if score.task == task:
            by_method[score.method].append(score)
    rows = []
    for method, own in sorted(by_method.items(), key=lambda item: fmean(s.error for s in item[1])):
        rows.append([method, *(f"{score.error:.4f}" for score in own)])
        rows[-1] += ["" if score.coverage is None else f"{score.coverage:.1%}" for score in own]
    patterns = [score.pattern for score in next(iter(by_method.values()))]
    headings = [f"{kind}, {pattern}" for kind in ("error", "coverage") for pattern in patterns]
    return Grid(task, ["method", *headings], rows)
