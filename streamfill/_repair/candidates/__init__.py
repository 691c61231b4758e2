"""The estimates that the `auto` repair combines. To add one, write its function and list it.

A candidate is given a `Task`, and gives a `Proposal`, or None where it has nothing to offer.
"""

from collections.abc import Callable

from ..._numerics.gaps import interpolated
from . import detrended_regression, drivers, linear_models
from .task import Proposal, Task, with_means


def line(task: Task) -> Proposal:
    return with_means(task.proposal_of(linear_models.walk), list(map(interpolated, task.tables)))


# Two run at a time, so the slowest come first. The last is what the others must beat.
CANDIDATES: list[Callable[[Task], Proposal | None]] = [
    linear_models.joint,
    linear_models.own,
    linear_models.walk,
    drivers.propose,
    detrended_regression.propose,
    line,
]
