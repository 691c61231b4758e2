"""Effects that bend and that depend on the hour, such as the weather's on a load.

A series is a sum of tables: one for each season, and for each driver and its running mean, one by
its value and one by its value and the hour. A value is shared between its two nearest knots. Each
cell is learned by a Kalman filter that keeps only the variances. Drivers are the regressors; or
with none, the series that `bends` has found.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._state.schema import Axes, Of, derived, learned, scratch
from ..._types import Array, Floats, Ints
from ..inputs.screening import USED, near_range
from ..inputs.state import Inputs
from ..tasks import BLACKOUT, FAR, FILL, FORECAST, HOLDOUT, MEAN, OUTAGE, PRESENT

COLUMNS = "drivers last", "drivers lately"  # the tables, plus that residual as it fades
RESIDUAL_RATES, FADES = (1.0, 0.1), (0.93, 0.99)
KNOTS, HOURS, RATES = 11, 6, (1.0, 0.1)  # the last are of a driver's running means
REACH, END = 3.0, 0.85  # a value u sds from the mean lies at u / hypot(REACH, u), up to END
NOISE, DRIFT = 0.5, 4e-4  # over a cell's first variance; the last is added as each holdout begins
SEASONAL = 2.0  # a season's cell over a driver's, in sds
MEMORY = 20_000.0  # steps behind a driver's mean and sd
NOW, VARIANCE = 2, 3  # layers of the tables, after a copy for each holdout
CENTRE, SQUARE = len(RATES), len(RATES) + 1


def is_wanted(outer: Axes) -> bool:
    return bool(outer["driver"])


def axes(outer: Axes) -> Axes:
    drivers, seasons = outer["driver"], outer["season"]
    grid = [*itertools.product(RATES, range(KNOTS), range(1 + HOURS))]
    cells = [
        Of(cell, name) if role else (cell, role, name) for role, name in drivers for cell in grid
    ]
    return {
        "cell": [*cells, "level", *outer["bin"]] if drivers else [],
        "active": range(len(drivers) * len(RATES) * 6 + 1 + len(seasons) if drivers else 0),
    }


def _sources(outer: Axes) -> Ints:
    places = [outer["series"].index(name) if role else -1 for role, name in outer["driver"]]
    return np.array(places, np.int64)


class State(NamedTuple):
    sources: Ints = derived(_sources)  # each driver's place among the series, or -1
    joint: int = derived(lambda axes: axes["candidate"].index("joint"))  # forecasts those
    tables: Array = learned(4, "cell", "series", dtype=np.float32, rare=True)
    residuals: Floats = learned(NOW + 1, len(COLUMNS), "series", rare=True)
    ages: Floats = learned("driver", rare=True)
    means: Floats = learned(SQUARE + 1, "driver", rare=True)
    moving: Floats = scratch(len(RATES), "driver")  # the running means, with this step in them
    cells: Ints = scratch("active", dtype=np.int64)
    owners: Ints = scratch("active", start=-1, dtype=np.int64)  # the series that must not use one
    shares: Floats = scratch("active")


@kernel
def propose(state: State, inputs: Inputs, task: int, out: Floats) -> None:
    if not state.sources.size or (state.sources[0] >= 0 and task in (FAR, HOLDOUT + BLACKOUT)):
        return
    if task < HOLDOUT:
        locate(state, inputs, task)
    for j in range(out.shape[1]):
        layer = task - HOLDOUT if task >= HOLDOUT and inputs.depths[task, j] else NOW
        z, steps = fitted(state, layer, j), 1.0 + inputs.depths[task, j] * (task == FAR)
        for k in range(len(COLUMNS)):
            rest = state.residuals[layer, k, j] * FADES[k] ** steps
            out[MEAN, j, k] = near_range(inputs.screen, j, z + rest, 0.5)


@kernel
def locate(state: State, inputs: Inputs, task: int) -> None:
    """The cells of this step, and their shares."""
    hour, active = inputs.phase[0] * HOURS, 0
    for d in range(state.sources.size):
        value, young = driver(state, inputs, task, d), 1.0 / (state.ages[d] + 1.0)
        for r in range(len(RATES)):
            before = state.moving if task == FAR and inputs.depths[FAR, 0] else state.means
            state.moving[r, d] = before[r, d] + max(RATES[r], young) * (value - before[r, d])
            apart = state.moving[r, d] - state.means[CENTRE, d]
            apart /= math.sqrt(REACH**2 * state.means[SQUARE, d] + apart**2 + 1e-200)
            knot = min(max(0.5 + 0.5 * apart / END, 0.0), 1.0 - 1e-9) * (KNOTS - 1)
            for side in range(2):
                first = ((d * len(RATES) + r) * KNOTS + int(knot) + side) * (1 + HOURS)
                for part in range(3):
                    by_hour = 1.0 - abs(hour - int(hour) - (part - 1)) if part else 1.0
                    state.cells[active] = first + (part > 0) * (1 + (int(hour) + part - 1) % HOURS)
                    state.shares[active] = (1.0 - abs(knot - int(knot) - side)) * by_hour
                    state.owners[active] = state.sources[d]
                    active += 1
    level = state.sources.size * len(RATES) * KNOTS * (1 + HOURS)
    state.cells[active], state.shares[active], state.owners[active] = level, 1.0, -1
    for season in range(inputs.bins.size):
        active += 1
        state.cells[active] = level + 1 + inputs.bins[season]
        state.shares[active], state.owners[active] = SEASONAL, -1


@kernel
def driver(state: State, inputs: Inputs, task: int, d: int) -> float:
    j = state.sources[d]
    if j < 0:
        return float(inputs.regressors[d])
    if task == FILL and inputs.screen.verdicts[j] == USED:
        return float(inputs.screen.reading[j])
    return near_range(inputs.screen, j, inputs.proposals[FORECAST, MEAN, j, state.joint], 0.1)


@kernel
def fitted(state: State, layer: int, j: int) -> float:
    total = 0.0
    for k in range(state.cells.size):
        total += state.shares[k] * state.tables[layer, state.cells[k], j] * (state.owners[k] != j)
    return total


@kernel
def update(state: State, inputs: Inputs) -> None:
    if not state.sources.size:
        return
    for j in range(inputs.slow.size):
        for pattern in OUTAGE, BLACKOUT:
            if inputs.tracks[HOLDOUT + pattern, j] == PRESENT:
                branch(state, pattern, j)
        z = inputs.screen.z[j] if inputs.screen.unit[j] else math.nan
        miss = learn(state, j, z) if abs(z) < 1e15 else math.nan
        for k in range(len(COLUMNS)):
            for layer in range(NOW + 1):
                state.residuals[layer, k, j] *= FADES[k] if layer < NOW or miss != miss else 1.0
            if miss == miss:
                usual = state.residuals[NOW, k, j]
                state.residuals[NOW, k, j] = usual + RESIDUAL_RATES[k] * (miss - usual)
    for d in range(state.sources.size):
        state.ages[d] = min(state.ages[d] + 1.0, MEMORY)
        for r in range(len(RATES)):
            state.means[r, d] = state.moving[r, d]
        apart, rate = state.moving[0, d] - state.means[CENTRE, d], 1.0 / state.ages[d]
        state.means[CENTRE, d] += rate * apart
        state.means[SQUARE, d] = (1.0 - rate) * (state.means[SQUARE, d] + rate * apart**2)


@kernel
def branch(state: State, pattern: int, j: int) -> None:
    """A holdout goes on with the tables as they stood, since they soon learn what it hides."""
    for cell in range(state.tables.shape[1]):
        state.tables[pattern, cell, j] = state.tables[NOW, cell, j]
        state.tables[VARIANCE, cell, j] = min(state.tables[VARIANCE, cell, j] + DRIFT, 0.0)
    for k in range(len(COLUMNS)):
        state.residuals[pattern, k, j] = state.residuals[NOW, k, j]


@kernel
def learn(state: State, j: int, z: float) -> float:
    """Returns the residual that is left. A cell's variance is kept less its first, which is 1."""
    tables, miss, total = state.tables, z - fitted(state, NOW, j), NOISE
    for k in range(state.cells.size):
        variance = 1.0 + tables[VARIANCE, state.cells[k], j]
        total += state.shares[k] ** 2 * variance * (state.owners[k] != j)
    for k in range(state.cells.size):
        cell = state.cells[k]
        gain = state.shares[k] * (1.0 + tables[VARIANCE, cell, j]) * (state.owners[k] != j)
        tables[NOW, cell, j] += gain * miss / total
        tables[VARIANCE, cell, j] -= gain**2 / total
    return miss * NOISE / total
