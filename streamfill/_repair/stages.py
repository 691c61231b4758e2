"""The `auto` repair: candidates -> combination -> calibration -> guard.

Each stage works on two tables. In the first the holdout's values are hidden, and what is learned
from its errors is applied to the second.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.random import Generator

from .._numerics.gaps import Estimate
from .._parts import Switch
from .._types import Floats, Mask
from . import calibration, guard, holdout
from .candidates import CANDIDATES, detrended_regression, line, linear_models
from .candidates.seasons import Seasons
from .combine import correction, weighing
from .draws import Tried

_CLOSED = Switch("repair closed")


def repair(
    values: Floats, judged: Mask, closed: Mask, seasons: Seasons, draws: int, random: Generator
) -> Tried:
    """The series that are not `judged` only help the others, and their own estimates are rough."""
    missing = np.isnan(values)
    hidden = holdout.hide(missing, judged)
    tables = [np.where(hidden, np.nan, values), values]
    places = holdout.places(missing | hidden, hidden), holdout.places(missing, missing)

    task = linear_models.new_task(tables, judged, closed, seasons, draws, random)
    with ThreadPoolExecutor(2) as threads:
        for candidate in CANDIDATES:
            task.proposals[candidate] = threads.submit(candidate, task)
    proposals = {by: found for by, future in task.proposals.items() if (found := future.result())}
    estimates = [  # by table and candidate, without the columns that the task added
        [Estimate(*(part[..., : len(judged)] for part in one)) for one in fields]
        for fields in zip(*proposals.values(), strict=True)
    ]

    mixtures = weighing.combine(
        estimates, values, places, list(proposals).index(linear_models.walk)
    )
    correction.correct(mixtures, estimates, tables, places, seasons.periods)
    if closed.any() and _CLOSED:  # no season is known there, and no holdout can reach there
        cautious = (
            detrended_regression.propose if detrended_regression.propose in proposals else line
        )
        mixtures[1].mean[closed] = estimates[1][list(proposals).index(cautious)].mean[closed]
    calibrated = calibration.calibrate(mixtures, values, places)
    return Tried(guard.guarded(calibrated, values, closed, seasons), hidden, mixtures[0].mean)
