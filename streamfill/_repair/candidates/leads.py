"""Series that repeat another some steps later, further than an autoregression looks."""

from typing import NamedTuple

import numpy as np

from ..._series.periods import LONGEST_LAG
from ..._types import Floats

SHORTEST_LAG = 4
LEAST = 0.3  # correlation, for a lead to be worth two more columns
EVIDENCE = 6.0  # standard errors
MOST = 6  # leads in one group of series


class Lead(NamedTuple):
    leader: int
    follower: int
    lag: int


def find(surprises: Floats) -> list[Lead]:
    """From each series' standardised one-step errors, which are 0 where it has none."""
    rows, p = surprises.shape
    if p < 2 or rows < 4 * LONGEST_LAG:
        return []
    errors = surprises.clip(-3, 3).astype(np.float32)
    errors /= np.linalg.norm(errors, axis=0) + 1e-9
    alike = np.abs([errors[: rows - lag].T @ errors[lag:] for lag in range(LONGEST_LAG + 1)])
    # Two series that move at the same time echo each other's own rhythms.
    alike = np.where(alike > alike[:SHORTEST_LAG].max(axis=0), alike, 0.0).round(4)
    found = []
    for follower in np.argsort(-alike.max(axis=(0, 1)), kind="stable")[:MOST].tolist():
        lag, leader = divmod(int(alike[..., follower].argmax()), p)
        if alike[lag, leader, follower] > LEAST:
            products = errors[:-lag, leader] * errors[lag:, follower]
            if products.sum() ** 2 > EVIDENCE**2 * (products @ products):
                found.append(Lead(leader, follower, lag))
    return found


def widened(values: Floats, leads: list[Lead]) -> Floats:
    """The table, and then each leader delayed and each follower advanced, so that they line up."""
    shifts = [pair for one in leads for pair in ((one.leader, one.lag), (one.follower, -one.lag))]
    padded = np.pad(values, [(LONGEST_LAG, LONGEST_LAG), (0, 0)], constant_values=np.nan)
    copies = [padded[LONGEST_LAG - lag :, j][: len(values)] for j, lag in shifts]
    return np.column_stack([values, *copies])
