"""`streamfill evaluate`: rank the methods and the usual baselines on the user's own data."""

import collections
import itertools
import json
from statistics import fmean

import numpy as np

from streamfill._engine.forecaster import Past
from streamfill._engine.settings import Settings, resolve
from streamfill._engine.steps import Answers
from streamfill._repair.windows.window import found_period
from streamfill._series.options import KINDS
from streamfill._series.survey import survey
from streamfill._time.cycles import likely_period
from streamfill._time.times import Time

from ...files.source import Source, open_source
from ...notices.errors import UserError
from ...notices.words import Grid, count, listing, say
from ...report.page import open_report
from ...report.trace import Trace, Traces
from .. import contest
from ..config import Config
from ..gathering import gather
from ..summary import Summary
from ..terminal import print_grid, progress

FEWEST_ROWS, MOST_ROWS, MOST_CELLS = 30, 5_000, 200_000
BEATEN = 0.995  # a ratio below this, which prints as under 1.00, is a win


def evaluate(path: str, config: Config) -> int:
    with open_source(path, config) as source:
        settings = source.settings(config.given(), config.infers_step)
        summary = Summary(source, settings)
        past, times = _first_rows(source, settings, summary)
    resolved, (names, truth, *_) = resolve(settings), past.steps
    if resolved.horizon > len(truth) // 2:
        raise UserError(f"the horizon is over half the {len(truth):,} steps that are evaluated")
    found = survey(truth, names, resolved.series)
    summary.describe(dict(zip(names, (KINDS[kind] for kind in found.kinds), strict=True)), {})
    patterns = [p for p in contest.PATTERNS if p != contest.OWN_GAPS or np.isnan(truth).any()]
    periods = resolved.periods or found_period(found.totals, likely_period(resolved.step))
    entrants = contest.methods(names, settings, periods, config.seed or 0)
    scores, traces = list[contest.Score](), Traces(settings.level)
    with open_report(config.report, f"Methods on {source.file.name}", source.file.status) as report:
        with progress("Evaluating") as show:
            trials = list(itertools.product(patterns, entrants))
            for done, (pattern, method) in enumerate(trials):
                show(done / len(trials))
                seen = contest.hide(truth, found.slow, pattern, config.seed or 0)
                try:
                    answers = entrants[method](seen)
                except ValueError as error:
                    say(f"{method} is left out: {error}.")
                    continue
                scores += contest.scores(method, pattern, answers, names, found, seen)
                if config.report and (method, pattern) == ("Auto", contest.OUTAGES):
                    fills, forecasts = answers[contest.LIVE], answers[contest.FORECAST]
                    traces.streams["default"] = trace = Trace()
                    trace.add_block(times, Answers.live(names, seen, fills, forecasts), truth)
            for method, answers in contest.backtests(past, settings, periods):
                scores += contest.scores(method, contest.BACKTEST, answers, names, found, truth)
        grids = [_ranking(task, scores) for task in dict.fromkeys(s.task for s in scores)]
        ratios = {task: contest.ratios(scores, task) for task in contest.RIVALS}
        grids += [_by_series(task, names, by_pattern) for task, by_pattern in ratios.items()]
        report.show(traces, {}, grids)
    if config.format == "jsonl":
        for score in scores:
            print(json.dumps(score._asdict()))
    else:
        for grid in grids:
            print_grid(grid)
    summary.say_of_series()
    if contest.OWN_GAPS not in patterns:
        say("These steps have no gaps of their own to imitate.")
    for task, by_pattern in ratios.items():
        say(_verdict(task, by_pattern))
    say(
        f"{count(len(truth), 'step')} of {count(len(names), 'series')}{source.audit.outcome()}. "
        f"Errors are mean absolute, in each series' sds; coverage is of the {traces.interval}."
    )
    return source.audit.status


def _first_rows(source: Source, settings: Settings, summary: Summary) -> tuple[Past, list[Time]]:
    """The start of the first stream, and of it the series that move."""
    for gathered in gather(source, settings, MOST_ROWS).finish():
        past = gathered.past()
        summary.know(names := past.steps.names)
        past = past.part(slice(min(max(MOST_CELLS // max(len(names), 1), 300), MOST_ROWS)))
        moving = [len(np.unique(column[~np.isnan(column)])) > 1 for column in past.steps.values.T]
        if len(past.slots) >= FEWEST_ROWS and any(moving):
            values = past.steps.values[:, moving].copy(order="C")
            steps = past.steps._replace(
                names=list(itertools.compress(names, moving)), values=values
            )
            return past._replace(steps=steps), [
                *map(gathered.timeline.time_of, past.slots.tolist())
            ]
    raise UserError(f"evaluating needs {FEWEST_ROWS} steps or more of a series that changes")


def _ranking(task: str, scores: list[contest.Score]) -> Grid:
    by_method = collections.defaultdict(list)
    for score in scores:
        if score.task == task:
            by_method[score.method].append(score)
    rows = []
    for method, scored in sorted(
        by_method.items(), key=lambda item: fmean(s.error for s in item[1])
    ):
        covered = ["" if s.coverage is None else f" ({s.coverage:.0%})" for s in scored]
        rows.append([method, *(f"{s.error:.4f}{c}" for s, c in zip(scored, covered, strict=True))])
    patterns = [score.pattern for score in next(iter(by_method.values()))]
    return Grid(f"{task}: error (coverage)", ["method", *patterns], rows)


def _by_series(task: str, names: list[str], ratios: dict[str, dict[str, float]]) -> Grid:
    rows = []
    for name in names:
        row = [
            f"{by_series[name]:.2f}" if name in by_series else "" for by_series in ratios.values()
        ]
        rows.append([name, *row, ", ".join(_losses(name, ratios))])
    title = f"{task}: each series' error over the baseline's"
    return Grid(title, ["series", *ratios, "does not beat it in"], rows)


def _losses(name: str, ratios: dict[str, dict[str, float]]) -> list[str]:
    return [pattern for pattern, by_series in ratios.items() if by_series.get(name, 0.0) >= BEATEN]


def _verdict(task: str, ratios: dict[str, dict[str, float]]) -> str:
    baseline = contest.RIVALS[task][1].replace("last", "the last")
    worst: dict[str, float] = {}
    for name, ratio in itertools.chain(*(by_series.items() for by_series in ratios.values())):
        worst[name] = max(ratio, worst.get(name, 0.0))
    lost = sorted((name for name in worst if worst[name] >= BEATEN), key=lambda name: -worst[name])
    if not worst:
        return f"{task}: too few values were hidden to judge any one series."
    if not lost:
        return f"{task}: streamfill beats {baseline} on every series."
    where = listing([f"{name[:30]} ({worst[name]:.2f})" for name in lost], 12)
    share = f"{len(lost)} of {len(worst)} series"
    return f"{task}: streamfill does not beat {baseline} on {share}: {where}."
