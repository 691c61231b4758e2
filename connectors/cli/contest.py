"""Hiding known values of a table, and scoring how each method gets them back."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from streamfill._api.frames.backfill import backfill
from streamfill._api.loading import new_core
from streamfill._core import batch
from streamfill._engine import forecaster
from streamfill._engine.forecaster import Job, Past, Question
from streamfill._engine.settings import Settings, resolve
from streamfill._numerics.gaps import interpolated, neighbours
from streamfill._repair.options import Method
from streamfill._series.options import KINDS
from streamfill._series.state import ANGLE, TURN
from streamfill._series.survey import Survey
from streamfill._types import Floats, Json, Key, Mask

PATTERNS = POINTS, OUTAGES, OWN_GAPS = "points", "outages", "own gaps"
LIVE, FORECAST, BACKFILL = "Live fills", "One-step forecasts", "Backfill"
AHEAD, BACKTEST, MOST_WINDOWS = "Forecasts over the horizon", "backtest", 50
RIVALS = {LIVE: ("Auto", "last value"), BACKFILL: ("auto", "linear interpolation")}  # ours first
FEWEST_HIDDEN = 5  # values of a series, for an error of its own
TIE = 1e-9  # sds

Answers = dict[str, Floats]  # by task: [rows, 1 or 4, series], the mean first and the bounds last


class Score(NamedTuple):
    task: str
    method: str
    pattern: str
    error: float  # mean absolute, in each series' standard deviations
    coverage: float | None
    series: dict[str, float]  # the error of each that had enough values hidden


def hide(truth: Floats, slow: Mask, pattern: str, seed: int) -> Floats:
    """A fifth of the values one by one, a seventh in outages of 6 to 48 steps, or own gaps."""
    random, rows = np.random.default_rng(seed), len(truth)
    hidden = random.random(truth.shape) < 0.2
    if pattern == OUTAGES:
        longest = max(min(48, rows // 10), 2)
        hidden[:] = False
        for column in hidden.T:
            for start in random.integers(rows // 10, rows, round(0.27 * rows / longest) + 1):
                column[start : start + random.integers(max(longest // 8, 2), longest + 1)] = True
    elif pattern == OWN_GAPS:
        hidden = _moved_gaps(np.isnan(truth), slow, random)
    hidden[np.isnan(truth).argmin(axis=0), range(truth.shape[1])] = False
    return np.where(hidden, np.nan, truth)


def _moved_gaps(missing: Mask, slow: Mask, random: Generator) -> Any:
    """The gaps of all series, moved together in time. A slow series loses every other reading."""
    rows = len(missing)
    moved = (np.roll(missing, by, axis=0) for by in random.integers(1, rows, 8))
    hidden = max(moved, key=lambda mask: (mask & ~missing)[:, ~slow].sum()) & ~missing
    crowded = hidden.sum(axis=0) > 0.5 * (~missing).sum(axis=0)
    hidden[:, crowded] &= (np.c_[:rows] * 10 // rows) % 2 == 1
    return np.where(slow, ~missing & ((~missing).cumsum(axis=0) % 2 == 0), hidden)


def methods(
    names: list[Key], settings: Settings, periods: list[float], seed: int
) -> dict[str, Callable[[Floats], Answers]]:
    entrants: dict[str, Callable[[Floats], Answers]] = {"last value": _last_value}
    for label, chosen in _models(settings, periods).items():
        entrants[label] = functools.partial(_live, names, chosen)
    if periods:
        entrants["last season"] = functools.partial(_last_season, round(periods[0]))
    entrants["linear interpolation"] = lambda seen: {BACKFILL: interpolated(seen)[:, None]}
    options = resolve(settings).series
    arguments = {
        "kinds": {j: KINDS[kind] for j, kind in enumerate(options.kind_codes(names))},
        "bounds": dict(enumerate(options.limits(names).tolist())),
        "level": settings.level,
    }
    for method in "auto", "ffbs", "bridge":
        entrants[method] = functools.partial(_repaired, method, periods, seed, arguments)
    return entrants


def backtests(
    past: Past, settings: Settings, periods: list[float]
) -> Iterator[tuple[str, Answers]]:
    """Forecasts of the horizon, if there is one, in windows that cover up to the last half."""
    horizon, (rows, width) = resolve(settings).horizon, past.steps.values.shape
    if not horizon:
        return
    question = Question(horizon, min(rows // (2 * horizon), MOST_WINDOWS), settings.level)
    ends = range(rows - horizon * question.windows, rows, horizon)

    def answer(paths: Sequence[Floats]) -> Answers:
        unscored = np.full((ends[0], paths[0].shape[1], width), np.nan)
        return {AHEAD: np.concatenate([unscored, *paths])}

    for label, period in zip(("last value", "seasonal naive"), [1.0, *periods], strict=False):
        guesses = [forecaster.naive(past.steps.values[:end], horizon, period) for end in ends]
        yield label, answer([guess[:, None] for guess in guesses])
    for label, chosen in _models(settings, periods).items():
        job = Job(past, question, functools.partial(new_core, chosen), past.steps.inputs[:0])
        with contextlib.suppress(ValueError):  # too wide for it, as its fills have said
            yield label, answer(list(forecaster.run(job).estimates))


def _models(settings: Settings, periods: list[float]) -> dict[str, Settings]:
    found = {}
    for label, model in {"Auto": "auto", "MIWDLM": "miw", "PSPP": "pspp"}.items():
        period = settings.period or tuple(map(str, periods * (model != "auto")))
        found[label] = settings.model_copy(
            update={"model": model, "max_fill": {}, "period": period}
        )
    return found


def scores(
    method: str, pattern: str, answers: Answers, names: list[str], found: Survey, seen: Floats
) -> Iterator[Score]:
    """The first fifth of the rows is the live models' warm-up, and does not count.

    Nor does a sentinel or the like. An angle's errors go the short way round.
    """
    truth, angles = found.readings, found.kinds == ANGLE
    scale = np.nanstd(np.where(np.isnan(truth).all(axis=0), 0.0, truth), axis=0)
    known = ~np.isnan(truth) & (np.cumsum(~np.isnan(seen), axis=0) > 1) & (scale > 0)
    known[: len(truth) // 5] = False
    for task, answer in answers.items():
        cells = known & ~np.isnan(answer[:, 0]) & (np.isnan(seen) | (task in (FORECAST, AHEAD)))
        if not cells.any():
            continue
        misses, lower, upper = answer[:, 0] - truth, answer[:, -2 % answer.shape[1]], answer[:, -1]
        misses = np.where(angles, (misses + TURN / 2) % TURN - TURN / 2, misses)
        errors = np.abs(misses) / np.where(scale > 0, scale, 1)
        on_arc = (truth - lower) % TURN <= (upper - lower) % TURN
        inside = np.where(angles, on_arc, (lower <= truth) & (truth <= upper))
        coverage = float(inside[cells].mean()) if answer.shape[1] > 1 else None
        by_series = {
            name: float(error[hidden].mean())
            for name, error, hidden in zip(names, errors.T, cells.T, strict=True)
            if hidden.sum() >= FEWEST_HIDDEN
        }
        yield Score(task, method, pattern, float(errors[cells].mean()), coverage, by_series)


def ratios(scores: list[Score], task: str) -> dict[str, dict[str, float]]:
    """By pattern and series, streamfill's error over the baseline's. Two exact fills tie."""
    errors = {(s.method, s.pattern): s.series for s in scores if s.task == task}
    ours, baseline = RIVALS[task]
    return {
        pattern: {
            name: (error + TIE) / (errors[baseline, pattern][name] + TIE)
            for name, error in errors[ours, pattern].items()
            if name in errors[baseline, pattern]
        }
        for pattern in PATTERNS
        if (ours, pattern) in errors and (baseline, pattern) in errors
    }


def _live(names: list[Key], settings: Settings, seen: Floats) -> Answers:
    core = new_core(settings)
    fills, forecasts = batch.run(core, names, seen, [], seen[:, :0], (4, 4), settings.level)
    return {LIVE: fills, FORECAST: forecasts}


def _held(seen: Floats) -> Floats:
    return np.take_along_axis(seen, np.maximum(neighbours(np.isnan(seen))[0], 0), axis=0)


def _last_value(seen: Floats) -> Answers:
    held = _held(seen)[:, None]
    return {LIVE: held, FORECAST: np.roll(held, 1, axis=0)}


def _last_season(period: int, seen: Floats) -> Answers:
    """The value at this point of the latest cycle that had one."""
    known, guess = seen.copy(), np.roll(_held(seen), 1, axis=0)
    for row in range(period, len(seen)):
        guess[row] = np.where(np.isnan(known[row - period]), guess[row], known[row - period])
        known[row] = np.where(np.isnan(known[row]), known[row - period], known[row])
    return dict.fromkeys((LIVE, FORECAST), guess[:, None])


def _repaired(
    method: Method, periods: list[float], seed: int, arguments: Json, seen: Floats
) -> Answers:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = backfill(seen, method, periods, seed=seed, **arguments)
    return {BACKFILL: np.stack([result.mean, result.std, result.lower, result.upper], axis=1)}
