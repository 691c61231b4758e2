"""A small neural network that corrects the mixture in the next step, and at the start of a gap.

The candidates are linear and aim near the mean. The corrector sees where they disagree, the recent
errors and the phase, and learns the median of what is left. A district shares its hidden layer,
and each series adds weights of its own to the last one.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._jit import WIDTH, if_less, kernel, load, root, store
from ..._numerics.linalg import add_product, add_row, clear, copy, dot
from ..._state.schema import Axes, derived, learned, scratch, switch
from ..._types import Array, Floats, Ints
from ..holdout import Scores
from ..inputs.seasons import WAVES
from ..inputs.state import Inputs
from ..tasks import BLACKOUT, FILL, FORECAST, MEAN, SD_PER_ERROR, STD

# Its inputs after the candidates' distances. All but the last three change sign with the series.
OTHERS = "earlier", "echo", "second echo", "height", "sine", "cosine", "constant"
HIDDEN, UNSIGNED = 16, 3
SHALLOW = 8  # steps of a gap in which it is used
RATE, HEAD_SHARE, OWN_RATE = 0.012, 0.4, 0.002
SLOWEST = 0.3  # the share of those rates that an old model keeps
SMOOTH = 0.1  # sds within which the loss is squared, and not absolute
SHRINKAGE_RATE, CREDIT = 0.02, 1.5  # what it earns past full use is kept against bad spells
POWER_RATE, TURNS = 0.01, 3  # of a mean squared gradient; a row of the layer's in every third step


def axes(outer: Axes) -> Axes:
    inputs = [*outer["candidate"], *OTHERS]
    return {"input": inputs, "unit": [*inputs, *range(HIDDEN)]}


@functools.cache
def _first_layer(inputs: int) -> Array:
    """Each unit has a mirror image, so that a feed's sign makes no difference."""
    # This generator's stream is the same in every version of NumPy.
    half = np.random.RandomState(0).normal(0, inputs**-0.5, (2, inputs, HIDDEN // 2))
    return np.dstack([half, np.where(np.c_[:inputs] < inputs - UNSIGNED, -half, half)])


class Corrector(NamedTuple):
    """The first axis of most is the task, FILL or FORECAST."""

    enabled: int = switch("corrector")
    individual: int = switch("own heads")
    seed: Floats = derived(lambda axes: _first_layer(len(axes["input"])))
    age: Ints = learned(1, dtype=np.int64)
    layer: Array = learned(2, "input", HIDDEN, dtype=np.float32)  # seeded in its first step
    head: Array = learned(2, "unit", dtype=np.float32)
    own_heads: Array = learned(2, "series", "unit", dtype=np.float32)
    layer_power: Array = learned(2, "input", start=4.0, dtype=np.float32)  # mean squared gradients
    head_power: Array = learned(2, "unit", start=4.0, dtype=np.float32)
    shrinkage: Floats = learned(2)  # the share of its answers that is used, which it has to earn
    echoes: Floats = learned(2, "series")  # the last two errors of the forecast, squashed
    earlier: Floats = learned("series")  # z, two steps ago
    mixed: Floats = scratch(2, 2, "series")  # the mixture's mean and sd
    units: Floats = scratch(2, "series", "unit")
    answers: Floats = scratch(2, "series")  # in sds
    hidden_gradient: Floats = scratch("series", HIDDEN + 1)  # and that at the answer
    layer_gradient: Floats = scratch("input", HIDDEN)
    rates: Floats = scratch(1, "input")
    head_gradient: Floats = scratch(1, "unit")


@kernel
def squashed(size: float) -> float:
    return size / (1.0 + 0.5 * abs(size)) if abs(size) < 1e100 else 0.0


@kernel
def soft_sign(error: float) -> float:
    return min(max(error / SMOOTH, -1.0), 1.0)


@kernel
def correct(net: Corrector, inputs: Inputs, task: int) -> None:
    """From `mixed` to `answers`."""
    units, screen, width = net.units[task], inputs.screen, net.layer.shape[1]
    size, seasonal = inputs.proposals.shape[3], inputs.seasons.now.size > 0
    for j in range(net.earlier.size):
        row, mean, inverse = units[j], net.mixed[task, MEAN, j], 1.5 / net.mixed[task, STD, j]
        for k in range(0, size, WIDTH):
            apart = (load(inputs.proposals[task, MEAN], j, k) - mean) * inverse
            store(units, j, k, if_less(abs(apart), 1e100, apart / (1.0 + 0.5 * abs(apart)), 0.0))
        earlier = net.mixed[FORECAST, MEAN, j] if task == FILL else net.earlier[j]
        row[size] = squashed((earlier - mean) * inverse)
        row[size + 1], row[size + 2] = net.echoes[0, j], net.echoes[1, j]
        height = (mean - screen.low[j]) / (screen.high[j] - screen.low[j])
        row[size + 3] = squashed(4.0 * height - 2.0)
        for wave in range(2):
            row[size + 4 + wave] = inputs.signals[1 + WAVES + wave, j] if seasonal else 0.0
        row[size + 6] = 1.0
    clear(units[:, width:])
    add_product(units[:, width:], 1.0, units[:, :width].T, net.layer[task][:, :])
    for j in range(net.earlier.size):
        for k in range(width, width + HIDDEN, WIDTH):
            store(units, j, k, if_less(0.0, load(units, j, k), load(units, j, k), 0.0))
    for j in range(net.earlier.size):
        individual = dot(units[:, :], j, net.own_heads[task][:, :], j)
        net.answers[task, j] = individual + dot(units[:, :], j, net.head[:, :], task)


@kernel
def correction(net: Corrector, task: int, j: int) -> float:
    used = min(net.shrinkage[task], 1.0) * net.enabled
    return float(used * net.answers[task, j] * net.mixed[task, STD, j])


@kernel
def update(net: Corrector, scores: Scores, inputs: Inputs) -> None:
    for task in FILL, FORECAST:
        if not net.age[0]:
            copy(net.layer[task][:, :], net.seed[task][:, :])
        descend(net, scores, inputs, task)
    for j in range(net.earlier.size):
        error = (inputs.screen.z[j] - net.mixed[FORECAST, MEAN, j]) / net.mixed[FORECAST, STD, j]
        net.echoes[0, j], net.echoes[1, j] = squashed(2.0 * error), net.echoes[0, j]
        net.earlier[j] = inputs.screen.completed[j]
    net.age[0] += 1


@kernel
def descend(net: Corrector, scores: Scores, inputs: Inputs, task: int) -> None:
    """One step of RMSprop on the district's readings, and of plain descent for each series' own."""
    screen, n, width = inputs.screen, net.earlier.size, net.layer.shape[1]
    units, heads = net.units[task][:, :], net.own_heads[task][:, :]
    passed = net.hidden_gradient[:, :]
    pace, taught = max(1.0 / math.sqrt(1.0 + net.age[0] / 1000), SLOWEST), False
    clear(passed)
    for j in range(n):
        sd, answer = net.mixed[task, STD, j], net.answers[task, j]
        left = (screen.z[j] - net.mixed[task, MEAN, j]) / sd
        usable = screen.gap[j] < SHALLOW and screen.seen[j] > 10 and not inputs.slow[j]
        if not (usable and abs(left) < 1e100):
            continue
        size = sd / (SD_PER_ERROR * scores.combined[BLACKOUT, 0, j])  # so that the loss is absolute
        push = math.sqrt(size if size < 4.0 else 4.0) * soft_sign(left - answer)
        # A young network is noisy. It is used more while the part that is used has helped.
        wanted = soft_sign(left - 0.5 * min(net.shrinkage[task], 1.0) * answer)
        moved = net.shrinkage[task] + SHRINKAGE_RATE * wanted * squashed(answer)
        net.shrinkage[task] = min(max(moved, 0.0), CREDIT)
        for k in range(width, width + HIDDEN, WIDTH):
            weight = load(net.head, task, k) + load(heads, j, k)
            store(passed, j, k - width, if_less(0.0, load(units, j, k), push * weight, 0.0))
        passed[j, HIDDEN], taught = push, True
        add_row(heads, j, net.individual * pace * OWN_RATE * push, units, j)
    if not taught:
        return
    pace *= RATE * math.sqrt(min(n / 10, 1.0))
    of_layer, of_head = net.layer_gradient[:, :], net.head_gradient[:, :]
    clear(of_layer)
    clear(of_head)
    add_product(of_layer, 1.0, units[:, :width], passed[:, :HIDDEN])
    add_product(of_head, 1.0, passed[:, HIDDEN:], units)
    for k in range(0, width + HIDDEN, WIDTH):
        slope, power = load(of_head, 0, k), load(net.head_power, task, k)
        power += POWER_RATE * (slope * slope + 1e-3 - power)
        store(net.head_power, task, k, power)
        store(net.head, task, k, load(net.head, task, k) + pace * HEAD_SHARE * slope / root(power))
    for k in range(net.age[0] % TURNS, width, TURNS):
        squares = (1e-6 + dot(of_layer, k, of_layer, k)) / HIDDEN
        net.layer_power[task, k] += TURNS * POWER_RATE * (squares - net.layer_power[task, k])
    for k in range(0, width, WIDTH):
        store(net.rates, 0, k, pace / root(load(net.layer_power, task, k)))
    for k in range(width):
        add_row(net.layer[task][:, :], k, net.rates[0, k], of_layer, k)
