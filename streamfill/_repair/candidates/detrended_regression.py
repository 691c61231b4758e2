"""Regressing a series on others, each less the straight line across a span.

That is just what a gap needs to know: the line between its ends is given, and the rest is not.
"""

import numpy as np

from ..._numerics.gaps import interpolated, neighbours, quantiles
from ..._parts import Switch
from ..._types import Floats, Ints
from ..shrinkage import shrinkage
from . import linear_models
from .task import Proposal, Task, near, with_means

_DETRENDED = Switch("repair detrended")
FOLDS, ROUNDS = 5, 2
RIDGES = (1.0, 0.1, 0.01, 1e-4)  # to choose from, as shares of a term's own sum of squares
CLOSEST, MOST = 3, 24  # neighbours that get terms beyond their own values; and that get any
MOST_SPANS = 2_500


def detrended(rows: Ints, table: Floats, reach: int = 1) -> Floats:
    """Each inner row less the line between those `reach` places to either side."""
    early, middle, late = slice(-2 * reach), slice(reach, -reach), slice(2 * reach, None)
    way = (rows[middle] - rows[early]) / (rows[late] - rows[early])
    return table[middle] - table[early] - (way * (table[late] - table[early]).T).T


def explained(terms: Floats, target: Floats) -> Floats:
    """The share of the target's squares that each term explains by itself."""
    shares: Floats = (target @ terms) ** 2 / ((terms**2).sum(axis=0) * (target @ target) + 1e-30)
    return shares


def enriched(others: Floats, closeness: Floats) -> Floats:
    """The neighbours. The closest few also come a step early, a step late, and bent."""
    others = others[:, np.argsort(-closeness.round(9), kind="stable")[:MOST]]
    close = others[:, :CLOSEST]
    shifted = np.r_[close[:1], close[:-1]], np.r_[close[1:], close[-1:]]
    bent = [np.maximum(close, knot) for knot in quantiles(close, 1 / 3, 2 / 3)]
    return np.vstack([part.T for part in (others, *shifted, *bent)]).T


def regress(terms: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Slopes, shrunk as far as blocks of rows that were left out say, and the misses in those."""
    if not terms.shape[1] or len(target) < 3 * FOLDS:
        return np.zeros(terms.shape[1]), target
    sizes = np.sqrt((terms**2).mean(axis=0)) + 1e-6
    both, roots = np.c_[terms / sizes, target], np.ones((len(target), 1))
    folds = np.array_split(both[:, :-1], FOLDS)
    ridges = np.multiply.outer(RIDGES, np.eye(len(sizes), len(sizes) + 1))
    for _ in range(ROUNDS):  # toward least absolute deviations
        sums = np.array([part.T @ part for part in np.array_split(both * roots, FOLDS)])[:, :-1]
        systems = sums.sum(axis=0) + (roots**2).sum() * ridges
        rest = systems - sums[:, None]
        slopes = np.linalg.solve(rest[..., :-1], rest[..., -1:])[..., 0]
        guesses = np.hstack([slope @ fold.T for slope, fold in zip(slopes, folds, strict=True)])
        best = np.abs(target - guesses).sum(axis=1).argmin()
        guess, system = guesses[best], systems[best]
        misses = np.abs(target - guess)
        roots = (misses + 0.3 * misses.mean() + 1e-9)[:, None] ** -0.5
    share = shrinkage(target, guess)
    return share * np.linalg.solve(system[:, :-1], system[:, -1]) / sizes, target - share * guess


def propose(task: Task) -> Proposal | None:
    """Each gap as a line, plus the detrended part of the other series, whose own gaps are filled.

    The slopes are learned on spans as long as the holdout's usual gap.
    """
    seen, judged = task.tables, task.judged
    helpers = judged | ~np.isnan(seen[1]).any(axis=0)
    if not task.first_fit or helpers.sum() < 2 or not _DETRENDED:
        return None
    model = task.proposal_of(linear_models.joint, linear_models.own)
    tables = [interpolated(table) for table in seen]
    filled = [
        np.where(task.closed, line, one.mean) for line, one in zip(tables, model, strict=True)
    ]
    missing, rows = np.isnan(seen[0]), np.arange(len(seen[0]))
    before, after = neighbours(missing)
    reach = int(np.clip(np.median((after - before)[missing & judged]) / 2, 1, len(rows) / 6))
    whole = ~(missing[reach:-reach] | missing[: -2 * reach] | missing[2 * reach :])
    known = detrended(rows, filled[0], reach)
    for j in np.flatnonzero(judged):
        others, middles = helpers & (np.arange(len(judged)) != j), np.flatnonzero(whole[:, j])
        middles = middles[:: len(middles) // MOST_SPANS + 1]
        closeness = explained(known[middles][:, others], known[middles, j])
        terms = [enriched(table[:, others], closeness) for table in filled]
        spans = terms[0][middles + reach] - (terms[0][middles] + terms[0][middles + 2 * reach]) / 2
        slopes, _ = regress(spans, known[middles, j])
        for table, values, term in zip(tables, seen, terms, strict=True):
            table[:, j] = term @ slopes + interpolated(np.c_[values[:, j] - term @ slopes])[:, 0]
    return with_means(model, list(map(near, tables, seen)))
