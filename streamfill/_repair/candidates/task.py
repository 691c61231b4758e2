"""What a candidate is given, and what it gives."""

from concurrent.futures import Future
from typing import NamedTuple

import numpy as np

from ..._numerics.gaps import Estimate
from ..._types import Floats, Mask
from .autoregression import Autoregression
from .box_cox import BoxCox
from .seasons import Seasons

Proposal = list[Estimate]  # one for each of the task's tables


class Task(NamedTuple):
    tables: list[Floats]  # without the holdout's values, and with them
    judged: Mask  # [series] the others only help: slow ones, and regressors, which have no gaps
    width: int  # the columns that were given, after which come shifted copies
    closed: Mask  # the cells at times when their series is never read
    seasons: Seasons
    noise: Floats  # [draws, missing cells of the second table] standard normal
    box_cox: BoxCox
    first_fit: tuple[Autoregression, Floats] | None  # to the holdout, less those means and waves
    proposals: dict[object, "Future[Proposal | None]"]  # by candidate

    def proposal_of(self, *candidates: object) -> Proposal:
        """That of the first of these to make one. They must come earlier in the list."""
        return next(filter(None, (self.proposals[name].result() for name in candidates)))


def with_means(proposal: Proposal, means: list[Floats]) -> Proposal:
    """For a candidate that has no sd and no draws of its own."""
    pairs = zip(proposal, means, strict=True)
    return [
        Estimate(mean, estimate.std, estimate.draws + (mean - estimate.mean))
        for estimate, mean in pairs
    ]


def near(estimate: Floats, values: Floats) -> Floats:
    """No further from the range of the values than that range is wide."""
    series = values.T.copy()
    low, high = np.fmin.reduce(series, axis=1), np.fmax.reduce(series, axis=1)
    kept: Floats = np.clip(estimate, 2 * low - high, 2 * high - low)
    return kept
