"""Moving an expert's state on by a step, in place, and only where a gap has touched it.

The new z becomes the first lag and enters the running means. The oldest lag leaves.
"""

from ..._jit import kernel
from ..._numerics.linalg import clear, copy, mix
from ..._types import Floats
from .signals import mean_rate
from .state import FAST_RATE, SLOW_RATE, Expert, Group


@kernel
def rate_of(expert: Expert, group: Group, block: int) -> float:
    return mean_rate(FAST_RATE if block == expert.design.lags else SLOW_RATE, group.common.age[0])


@kernel
def advance(expert: Expert, group: Group) -> None:
    """After `filtering.update`."""
    mean, after, lags = expert.belief.mean, expert.scratch.after, expert.design.lags
    for block in range(lags, mean.shape[0]):
        rate = rate_of(expert, group, block)
        mix(after[block + 1 : block + 2, :], 1.0 - rate, after[:1, :], rate)
    copy(mean[:lags, :], after[:lags, :])
    copy(mean[lags:, :], after[lags + 1 :, :])
    advance_lags(expert, group)
    advance_means(expert, group)


@kernel
def advance_lags(expert: Expert, group: Group) -> None:
    """The covariance's rows of the lags, from the oldest, and their columns beside the means."""
    covariance, fresh, p = expert.scratch.covariance, expert.scratch.fresh, group.members.size
    means = expert.design.lags * p
    for row in range(means - 1, -1, -1):
        target, older = covariance[row : row + 1, :], row - p
        if older < 0 and fresh[row, row] > 0.0:
            copy(target[:, :p], fresh[row : row + 1, :p])
            shift(expert, group, target, fresh[row : row + 1, p:])
        elif older >= 0 and covariance[older, older] > 0.0:
            for j in range(p):
                covariance[row, j] = fresh[j, p + older]
            shift(expert, group, target, covariance[older : older + 1, :])
        elif covariance[row, row]:
            clear(target)
        else:
            continue
        for column in range(means, covariance.shape[0]):
            covariance[column, row] = covariance[row, column]


@kernel
def shift(expert: Expert, group: Group, target: Floats, source: Floats) -> None:
    """One row, whose first block is in place, from its covariances with the old state."""
    p, lags = group.members.size, expert.design.lags
    copy(target[:, p : lags * p], source[:, : (lags - 1) * p])
    copy(target[:, lags * p :], source[:, lags * p :])
    for block in range(lags, expert.belief.mean.shape[0]):
        rate = rate_of(expert, group, block)
        mix(target[:, block * p : (block + 1) * p], 1.0 - rate, target[:, :p], rate)


@kernel
def advance_means(expert: Expert, group: Group) -> None:
    """The covariance of (1 - a) m + a z with (1 - b) m' + b z', once the lags have moved."""
    covariance, fresh, p = expert.scratch.covariance, expert.scratch.fresh, group.members.size
    for first in range(expert.design.lags, expert.belief.mean.shape[0]):
        for second in range(first, expert.belief.mean.shape[0]):
            a, b = rate_of(expert, group, first), rate_of(expert, group, second)
            for i in range(p):
                for j in range(i if first == second else 0, p):
                    row, column = first * p + i, second * p + j
                    old = (1.0 - b) * covariance[row, column] + b * fresh[j, p + row]
                    new = (1.0 - a) * old + a * covariance[i, column]
                    covariance[row, column] = covariance[column, row] = new
