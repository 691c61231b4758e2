"""Finding the series whose effect on another bends, or changes with the hour."""

import numpy as np

from .._types import Floats
from .gaps import quantiles

SPAN = 6  # steps of the moves that are compared


def gains(table: Floats, waves: Floats) -> Floats:
    """[drivers, series]: the share that one's bends explain of the other's unexplained moves.

    The table has no gaps, and sds near 1. `waves` are a season's, the slowest first.
    """
    rows, p = table.shape
    terms = [np.maximum(table, knot) for knot in quantiles(table, 0.25, 0.5, 0.8)]
    terms += [table * wave[:, None] for wave in waves.T[:2]]
    plain, bent = (part[SPAN:] - part[:-SPAN] for part in (np.c_[table, waves], np.dstack(terms)))
    precision = np.linalg.inv(plain.T @ plain + 1e-6 * rows * np.eye(plain.shape[1]))
    left = plain @ precision[:, :p]  # of each series, after all the others and the waves
    bent = bent.transpose(1, 2, 0).copy()
    crosses, overlap = bent @ left, bent @ plain
    squares = bent @ bent.mT - overlap @ precision @ overlap.mT + 1e-3 * rows * np.eye(len(terms))
    odds = (crosses * np.linalg.solve(squares, crosses)).sum(axis=1) / (left**2).sum(0).clip(1e-30)
    shares: Floats = odds / (1 + odds) - len(terms) * SPAN / rows  # less what chance explains
    np.fill_diagonal(shares, 0.0)
    return shares
