"""What a series in a gap can expect of its neighbours: are they there, and are they sound?"""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._state.schema import learned, scratch, switch
from ..._types import Array, Floats
from ..inputs.screening import Screen
from ..tasks import CLASS_ENDS, FORECAST

USUAL_RATE = 0.005
SURPRISE_RATE, LARGEST_SURPRISE = 0.25, 10.0
UNRULY = 2.5  # the running surprise, in sds, from which a neighbour is doubted
LEANING, EXPOSURE = 0.15, 12.0  # the share of its help that exposes a series; for so many steps


class Company(NamedTuple):
    heeded: int = switch("company")
    absence: Array = learned("series", dtype=np.float32)  # the share of its help that usually lacks
    lonely: Array = learned("series", dtype=np.float32)  # `deserted`, over this gap
    surprise: Array = learned("series", dtype=np.float32)  # of its recent readings
    exposed: Array = learned("series", dtype=np.float32)  # steps for which it leans on a wild one
    lacking: Floats = scratch("series")  # the share of its help that this tick lacks
    deserted: Floats = scratch(
        "series"
    )  # how much of what that usually takes off its error is lost


@kernel
def help_from(correlation: Floats, j: int, k: int) -> float:
    """A neighbour helps as far as it is correlated. A twin is nearly all the help that there is."""
    shared = correlation[j, k] ** 2
    return float(shared / (1.001 - shared) + 1e-3) if k != j else 0.0


@kernel
def observe(company: Company, screen: Screen, correlation: Floats, first: int) -> None:
    """For the group that begins at `first`."""
    for j in range(first, first + correlation.shape[0]):
        absent, total, usual = 0.0, 1e-12, company.absence[j]
        for k in range(correlation.shape[0]):
            given = help_from(correlation, j - first, k)
            total, absent = total + given, absent + given * math.isnan(screen.z[first + k])
        company.lacking[j], company.deserted[j] = absent / total, 0.0
        if absent > usual * total:  # help adds to the precision of an estimate
            least = 1.0 / math.sqrt(1.0 + (1.0 - usual) * total)
            now = 1.0 / math.sqrt(1.0 + total - absent)
            company.deserted[j] = min((now - least) / (1.0 + 1e-12 - least), 1.0) ** 2


@kernel
def loneliness(company: Company, screen: Screen, task: int, j: int) -> float:
    """From 0 for a gap that has the usual help of the other series, to 1 for one that has none."""
    if not company.heeded:
        return 1.0 * (task == FORECAST)
    now = 1.0 if task == FORECAST else float(company.deserted[j])
    return min(now, float(company.lonely[j])) if screen.gap[j] >= CLASS_ENDS[0] else now


@kernel
def update(company: Company, screen: Screen, correlation: Floats, first: int) -> None:
    """Also finds the series that have gone wild. What surprises in all of them is real."""
    total, seen, p = 0.0, 0, correlation.shape[0]
    for j in range(first, first + p):
        rate = max(1.0 / (screen.gap[j] + 1.0), 0.05)
        company.lonely[j] += rate * (company.deserted[j] - company.lonely[j])
        if company.lacking[j] < 0.999:
            company.absence[j] += USUAL_RATE * (min(company.lacking[j], 0.9) - company.absence[j])
        size, company.exposed[j] = abs(screen.surprise[j]), max(company.exposed[j] - 1.0, 0.0)
        company.surprise[j] += SURPRISE_RATE * (min(size, LARGEST_SURPRISE) - company.surprise[j])
        total, seen = total + company.surprise[j] * (size > 0.0), seen + (size > 0.0)
    for k in range(p):
        surprise = company.surprise[first + k]
        if surprise > UNRULY + max(total - surprise, 0.0) / max(seen - 1, 1):
            for j in range(p):
                usual = 0.0
                for i in range(p):
                    usual += help_from(correlation, j, i)
                if help_from(correlation, j, k) > LEANING * usual:
                    company.exposed[first + j] = EXPOSURE
