"""Hiding known values of a table, and scoring how each method gets them back."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from streamfill._engine.engine import new_model
from streamfill._engine.settings import Settings
from streamfill._gaps import interpolated, neighbours
from streamfill._models import batch
from streamfill._repair.backfill import backfill
from streamfill._types import Floats

PATTERNS = ("points", "outages")
LIVE, FORECAST, BACKFILL = "Live fills", "One-step forecasts", "Backfill"

Answers = dict[str, Floats]  # by task: [rows, 1 or 4, series], the mean first and the bounds last


class Score(NamedTuple):
    task: str
    method: str
    pattern: str
    error: float  # mean absolute, in each series' standard deviations
    coverage: float | None


def hide(truth: Floats, pattern: str, seed: int) -> Floats:
    """A fifth of the values one by one, or about a seventh in outages of 6 to 48 steps."""
    random, rows = np.random.default_rng(seed), len(truth)
    hidden = random.random(truth.shape) < 0.2
    if pattern == "outages":
        longest = max(min(48, rows // 10), 2)
        hidden[:] = False
        for column in hidden.T:
            for start in random.integers(rows // 10, rows, round(0.27 * rows / longest) + 1):
                column[start : start + random.integers(max(longest // 8, 2), longest + 1)] = True
    hidden[np.isnan(truth).argmin(axis=0), range(truth.shape[1])] = False
    return np.where(hidden, np.nan, truth)


def methods(
    names: list[Any], settings: Settings, periods: list[float], seed: int
) -> dict[str, Callable[[Floats], Answers]]:
    live = {"Auto": "auto", "MIWDLM": "miw", "PSPP": "pspp"}
    entrants: dict[str, Callable[[Floats], Answers]] = {"last value": _last_value}
    for label, model in live.items():
        changes = {
            "model": model,
            "period": settings.period or tuple(map(str, periods * (model != "auto"))),
        }
        entrants[label] = functools.partial(_live, names, settings.model_copy(update=changes))
    if periods:
        entrants["last season"] = functools.partial(_last_season, round(periods[0]))
    entrants["linear interpolation"] = lambda seen: {BACKFILL: interpolated(seen)[:, None]}
    for method in "auto", "ffbs", "bridge":
        entrants[method] = functools.partial(_repaired, method, periods, seed)
    return entrants


def scores(
    method: str, pattern: str, answers: Answers, truth: Floats, seen: Floats
) -> Iterator[Score]:
    """The first fifth of the rows is the live models' warm-up, and does not count."""
    scale = np.nanstd(truth, axis=0)
    known = ~np.isnan(truth) & (np.cumsum(~np.isnan(seen), axis=0) > 1) & (scale > 0)
    known[: len(truth) // 5] = False
    for task, answer in answers.items():
        cells = known if task == FORECAST else known & np.isnan(seen)
        if cells.any():
            error = (np.abs(answer[:, 0] - truth) / np.where(scale > 0, scale, 1))[cells].mean()
            inside = (answer[:, -2 % answer.shape[1]] <= truth) & (truth <= answer[:, -1])
            coverage = float(inside[cells].mean()) if answer.shape[1] > 1 else None
            yield Score(task, method, pattern, float(error), coverage)


def _live(names: list[Any], settings: Settings, seen: Floats) -> Answers:
    fills, forecasts = batch.run(new_model(settings), names, seen, [], seen[:, :0], (4, 4))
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


def _repaired(method: Any, periods: list[float], seed: int, seen: Floats) -> Answers:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = backfill(seen, method, periods, seed=seed)
    return {BACKFILL: np.stack([result.mean, result.std, result.lower, result.upper], axis=1)}
