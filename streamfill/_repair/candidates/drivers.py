"""A series that others drive, as the weather drives a load: effects that bend, and change by hour.

A smooth regression on bent terms does half of the work, and boosted trees do the rest. An
autoregression then bridges what they miss.
"""

import functools

import numpy as np
from threadpoolctl import ThreadpoolController

from ..._numerics import bends
from ..._numerics.gaps import Estimate, neighbours, quantiles
from ..._parts import Switch
from ..._time.cycles import with_week
from ..._types import Floats, Ints, Mask
from . import linear_models
from .seasons import Seasons
from .task import Proposal, Task, near

_DRIVERS = Switch("repair drivers")
_TREES = Switch("repair trees")
FEWEST = 200  # readings of a driven series
STEADY, LONG = 0.95, 6  # the share of its gaps in which a driver is read; and their usual length
MOST_DRIVERS, MOST_FOUND = 6, 2  # of a series; and series that are driven with no regressor named
EVIDENT, RARELY, OFTEN = 0.05, 0.01, 0.05  # a share that bends explain; and shares that are missing
KNOTS = {1.0: (0.15, 0.4, 0.65, 0.9), 0.15: (0.3, 0.8), 0.02: (0.5,)}  # by rate of smoothing
FINE = np.linspace(0, 0.9, 10)  # the knots of a driver's main effect
RIDGE, ERAS, LOOSER = 110.0, 5, 10.0  # the last is a main effect's prior sd over the other terms'
TREES, LEAVES, RATE = 30, 16, 0.2
FEW, BOOSTED = 6, 0.2  # series; and the share of them that get trees, which cost most


def propose(task: Task) -> Proposal | None:
    usable, likely = _pairs(task)
    if not (task.first_fit and _DRIVERS and usable.any()):
        return None
    model = task.proposal_of(linear_models.joint, linear_models.own)
    table = model[1].mean
    gains = np.where(usable, _gains(task, table, usable), -np.inf)
    best = (gains + 2 * EVIDENT * likely).max(axis=0).round(9)
    ranks = np.argsort(-best, kind="stable").argsort()
    named = gains[~task.judged].max(axis=0, initial=0.0) > EVIDENT / 4
    driven = np.flatnonzero(named | ((best > EVIDENT) & (ranks < MOST_FOUND)))
    if not driven.size:
        return None
    fitted = np.empty((2, len(table), len(driven)))
    # What the holdout hides is worth a second fit, in a table that is soon done.
    lessons = task.tables if task.judged.sum() <= FEW else task.tables[:1]
    for k, j in enumerate(driven):
        order = np.argsort(-(gains[:, j] + ~task.judged).round(9), kind="stable")
        drivers = table[:, order[usable[order, j]][:MOST_DRIVERS]]
        boosted = bool(_TREES) and ranks[j] < max(MOST_FOUND, BOOSTED * task.judged.sum())
        fitted[..., k] = [_fitted(t[:, j], drivers, task.seasons, boosted=boosted) for t in lessons]
    rest = linear_models.bridged(task, driven, fitted)
    proposal = [Estimate(*map(np.copy, estimate)) for estimate in model]
    for whole, part, values in zip(proposal, rest, task.tables, strict=True):
        kept = near(part.mean, values[:, driven])
        whole.mean[:, driven], whole.std[:, driven] = kept, part.std
        whole.draws[..., driven] = part.draws - part.mean + kept
    return proposal


def _pairs(task: Task) -> tuple[Mask, Mask]:
    """[drivers, series]: which could drive, and which were likely brought for that, being always
    read beside a series that is often missing. In short gaps its own readings tell more."""
    missing = np.isnan(task.tables[1])
    (before, after), counts = neighbours(missing), missing.sum(axis=0)
    long = ((after - before - 1) * missing).sum(axis=0) >= LONG * counts.clip(1)
    wanted = task.judged & ((~np.isnan(task.tables[0])).sum(axis=0) >= FEWEST)
    wanted[task.width :] = False
    steady = (1.0 - missing).T @ missing >= STEADY * counts.clip(1)
    named = ~task.judged & (counts == 0)
    usable = steady & wanted & (named[:, None] | (long & task.judged[:, None]))
    return usable, np.outer(counts < RARELY * len(missing), long & (counts > OFTEN * len(missing)))


def _gains(task: Task, table: Floats, usable: Mask) -> Floats:
    """A series that is out with another, as a total is with its part, must not explain it."""
    waves, missing = _waves(task.seasons, len(table), 4), np.isnan(task.tables[1]) * 1.0
    gains, shared = bends.gains(table, waves), (missing.T @ missing > missing.sum(axis=0) / 2)
    for j in np.flatnonzero(shared.sum(axis=0) > 1):
        if len(drivers := np.flatnonzero(usable[:, j] & (~task.judged | (len(gains) <= FEW)))):
            gains[drivers, j] = bends.gains(table[:, [j, *drivers]], waves)[1:, 0]
    return gains


def _waves(seasons: Seasons, rows: int, harmonics: int) -> Floats:
    waves = [seasons.waves(period, rows, harmonics) for period in seasons.periods[:1]]
    return np.hstack([np.empty((rows, 0)), *waves])


def _fitted(values: Floats, drivers: Floats, seasons: Seasons, *, boosted: bool) -> Floats:
    rows, read = len(values), ~np.isnan(values)
    periods = [period for period in with_week(seasons.periods) if rows >= 2 * period]
    phases = [seasons.clock(period, rows) % period for period in periods]
    profiles = [_profile(values, phase.astype(int)) for phase in phases]
    smoothed = [_smoothed(drivers, rate) for rate in KNOTS]
    factors = np.column_stack([np.ones(rows), _waves(seasons, rows, 2) / 2, *profiles[:2]])
    terms = (_bent(smoothed)[:, :, None] * factors[:, None]).reshape(rows, -1)
    main = _standard(np.hstack([np.maximum(drivers, knot) for knot in quantiles(drivers, *FINE)]))
    terms, roots = np.c_[terms, LOOSER * main, np.full(rows, LOOSER)], np.ones(read.sum())
    for _ in range(1 + 2 * boosted):  # after the first time, with less weight on large misses
        known = terms[read] * roots[:, None]
        ridge = known.T @ known + RIDGE * np.eye(known.shape[1])
        smooth: Floats = terms @ np.linalg.solve(ridge, known.T @ (values[read] * roots))
        misses = np.abs(values - smooth)[read]
        roots = np.maximum(misses / (1.5 * np.median(misses) + 1e-9), 1.0) ** -0.5
    if not boosted:
        return smooth
    features = np.column_stack([*smoothed, *phases, *profiles, np.arange(rows)])
    return smooth / 2 + _boosted(features, values - smooth / 2)


def _boosted(features: Floats, values: Floats) -> Floats:
    from sklearn.ensemble import HistGradientBoostingRegressor  # which takes half a second

    read, features = ~np.isnan(values), features.round(6)  # or rounding errors would break ties
    trees = HistGradientBoostingRegressor(
        loss="absolute_error",
        max_iter=TREES,
        max_leaf_nodes=LEAVES,
        learning_rate=RATE,
        early_stopping=False,
        random_state=0,
    )
    with _openmp().limit(limits=1):  # in this thread alone
        fitted: Floats = trees.fit(features[read], values[read].round(6)).predict(features)
    return fitted


@functools.cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


def _profile(values: Floats, phases: Ints) -> Floats:
    read, bins = ~np.isnan(values), phases.max() + 1
    sums = np.bincount(phases[read], values[read] - values[read].mean(), bins)
    profile: Floats = (sums / (np.bincount(phases[read], minlength=bins) + 1))[phases]
    return profile


def _smoothed(table: Floats, rate: float) -> Floats:
    """Exponentially, by doubling the reach of each row."""
    sums, kept, reach = rate * (table - table[0]), 1 - rate, 1
    while kept > 1e-6:
        sums[reach:] += kept * sums[:-reach]
        kept, reach = kept**2, 2 * reach
    smoothed: Floats = sums + table[0]
    return smoothed


def _bent(smoothed: list[Floats]) -> Floats:
    """Each driver cut off at each of its knots, and a level for each era."""
    terms = np.hstack(
        [
            np.maximum(table, knot)
            for table, chances in zip(smoothed, KNOTS.values(), strict=True)
            for knot in quantiles(table, 0.0, *chances)
        ]
    )
    eras = np.abs(np.linspace(0, ERAS - 1, len(terms))[:, None] - np.arange(ERAS))
    return np.hstack([_standard(terms), 3 * np.maximum(1 - eras, 0.0)])


def _standard(terms: Floats) -> Floats:
    standard: Floats = (terms - terms.mean(axis=0)) / (terms.std(axis=0) + 1e-3)
    return standard
