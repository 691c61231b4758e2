"""A series that only rises, apart from resets. The total has those taken out."""

import math

import numpy as np

from ..._jit import kernel
from ..._types import Floats, Records
from ..buffers import LOWER, MEAN, UPPER
from ..sentinels import LEAP
from ..state import COUNTER, Traits

RISES, FALL, FALL_TO_ZERO = 20.0, 150.0, 12.0  # that make a counter, and how many a fall undoes
FIRST_RISES = 3  # after which no fill falls, since the series may yet prove to be a counter
TREND_STEPS = 300  # behind its usual rise
WEANING = 10_000.0  # steps over which a model that has learned that rise itself is relieved of it
PATIENCE, SHORTEST_CYCLE = 2, 4  # readings that are taken for a glitch; and steps between resets


@kernel
def is_recovery(series: Traits, value: float) -> bool:
    """Whether a counter is back on its old track, so that its fall was no reset."""
    return value >= series.fell_from and value - series.last > LEAP * series.rate * (series.gap + 1)


@kernel
def note_change(series: Traits, value: float, change: float, size: float, memory: float) -> None:
    """The evidence for a counter, and its rate. `size` is the change without its excess."""
    if size:
        kept, fall = 1.0 - 1.0 / memory, FALL_TO_ZERO if 0.0 <= value < series.last / 2 else FALL
        series.rises = kept * series.rises + (change > 0.0)
        series.falls = kept * series.falls + (fall if change < 0.0 else 0.0)
    if change >= 0.0:
        steps = series.gap + 1.0
        share = min(max(steps / TREND_STEPS, 1.0 / series.count), 1.0)
        series.rate += share * (min(change, size) / steps - series.rate)


@kernel
def is_glitch(series: Traits, value: float) -> bool:
    """Whether a fall is likelier to be taken back than to last."""
    partway = value > series.last / 2 and series.last - value > LEAP * series.rate > 0.0
    return series.refused < PATIENCE and series.glitches + partway > 0.0


@kernel
def note_fall(series: Traits, value: float, fell: bool, recovered: bool) -> None:
    """What became of the last fall, and when this one came."""
    if not math.isnan(series.fell_from) and value != series.last:
        series.glitches = min(max(series.glitches + (1.0 if recovered else -1.0), -3.0), 3.0)
        series.punctual = max(series.punctual - 2.0 * recovered, 0.0)
        series.falls = max(series.falls - FALL * recovered, 0.0)
    if fell and value < series.last / 2 and not series.gap:
        if series.cycle and series.since % series.cycle == 0.0:
            series.punctual += 1.0
        elif series.punctual:
            series.punctual -= 1.0
        elif series.since >= SHORTEST_CYCLE:
            series.cycle = series.since
        series.since = 0.0


@kernel
def begin_again(series: Traits, total: float, steps: float) -> None:
    """If the next step is due to start from 0, take that for granted. A reading can undo it."""
    series.since += steps
    if series.punctual and series.since >= series.cycle and series.glitches <= 0.0:
        series.since, series.punctual = series.since % series.cycle, min(series.punctual + 1.0, 4.0)
        total = total if total > series.last + series.offset else series.last + series.offset
        series.fell_from, series.last, series.offset = series.last, 0.0, total


def begin_forecasts_again(traits: Records, path: Floats) -> None:
    """`path` is [steps, 4, series]."""
    for j in np.flatnonzero(traits["punctual"] * (traits["kind"] == COUNTER)):
        cycle = int(traits["cycle"][j])
        for step in range(cycle - int(traits["since"][j]) % cycle, len(path), cycle):
            rows = [MEAN, LOWER, UPPER]
            path[step:, rows, j] = np.maximum(path[step:, rows, j] - path[step - 1, MEAN, j], 0)


@kernel
def advance(series: Traits, steps: float) -> None:
    series.trend += steps * series.rate * series.detrended
    series.detrended = min(series.detrended + steps / WEANING, 1.0)
