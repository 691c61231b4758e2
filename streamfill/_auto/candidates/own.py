"""Each series' next change, regressed on its own past and signals by least absolute deviations."""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._numerics.linalg import back_substitute, clear, copy, fade_and_add, whiten
from ..._state.schema import Axes, learned, part, scratch
from ..._types import Array, Floats, Ints
from ..inputs import leaders
from ..inputs.screening import near_range
from ..inputs.state import Inputs
from ..tasks import BLACKOUT, FAR, FORECAST, HOLDOUT, MEAN, PRESENT, STD, TRACKS, task_of, track_of
from . import autoregression as ar

COLUMNS = ("own",)
LAGS = 4
NOISE_RATE = 0.005
SHARE = 16  # series that take turns at being solved
WEAK = 0.2  # a slope, in the two series' usual moves, under which a leader may be replaced


def axes(outer: Axes) -> Axes:
    terms = [*ar.recent_terms(LAGS), *ar.common_terms(outer), *ar.own_terms(outer, LAGS, full=True)]
    keys = [term.key for term in terms]
    return {"terms": terms, "term": keys, "column": [*keys, "target"]}


class State(NamedTuple):
    design: ar.Design = part(ar.Design)
    age: Ints = learned(1, dtype=np.int64)
    memory: Floats = learned(TRACKS, LAGS + ar.MEANS, "series")
    noise: Floats = learned("series", start=1.0)  # sd
    sums: Array = learned("series", "term", "column", dtype=np.float32, symmetric=True)
    coefficients: Floats = learned("series", "term")
    values: Floats = scratch("term", "series")
    slopes: Floats = scratch(LAGS + ar.MEANS, "series")  # of the forecast on the memory
    forecast: Floats = scratch("series")  # from the present memory
    following: Floats = scratch(TRACKS, "series")  # and from that of each track
    far: Floats = scratch(LAGS + ar.MEANS, "series")
    rows: Floats = scratch(2, "column")
    system: Floats = scratch("term", "column")


@kernel
def linearise(state: State, inputs: Inputs, memory: Floats) -> None:
    design = state.design
    ar.evaluate(design, memory, inputs.signals[:, :], state.values)
    clear(state.slopes[:, :])
    for j in range(state.forecast.size):
        total, state.slopes[0, j] = memory[0, j], 1.0
        for term in range(design.terms.shape[0]):
            slope, plus, minus = (
                state.coefficients[j, term],
                design.terms[term, ar.PLUS],
                design.terms[term, ar.MINUS],
            )
            total += slope * state.values[term, j]
            if plus >= 0 and ar.is_on(design, inputs.signals[:, :], term, j):
                state.slopes[plus, j] += slope
                if minus >= 0:
                    state.slopes[minus, j] -= slope
        state.forecast[j] = total


@kernel
def propose(state: State, inputs: Inputs, task: int, out: Floats) -> None:
    present = state.memory[PRESENT]
    if task == FAR and inputs.depths[FAR, 0] == 0:
        copy(state.far[:, :], present[:, :])
    if task in (FORECAST, FAR):
        linearise(state, inputs, state.far if task == FAR else present)
    for j in range(state.forecast.size):
        z, track = state.forecast[j], track_of(task, inputs.depths[task, j])
        if track != PRESENT:
            for row in range(LAGS + ar.MEANS):
                z += state.slopes[row, j] * (state.memory[track, row, j] - present[row, j])
        if task == HOLDOUT + BLACKOUT and inputs.leaders.mean.size:
            for signal in range(leaders.SIGNALS):
                term = state.values.shape[0] - leaders.SIGNALS + signal
                z -= state.coefficients[j, term] * inputs.leaders.unknown[signal, j]
        reined = near_range(inputs.screen, j, z, 0.5)
        state.following[track_of(task, math.inf), j] = out[MEAN, j, 0] = reined
        if task == FAR:
            ar.advance(state.far, state.far, LAGS, j, reined, state.age[0])
            out[MEAN, j, 0] = z if z == reined else math.nan


@kernel
def update(state: State, inputs: Inputs) -> None:
    n, age, used = state.forecast.size, state.age[0], False
    for j in range(n):
        if not (math.isnan(inputs.screen.z[j]) or inputs.slow[j]):
            add_reading(state, inputs, j)
            used = True
        for track in range(TRACKS):
            z = inputs.completed[j] if track == PRESENT else state.following[track, j]
            source = (
                PRESENT
                if track == PRESENT
                else track_of(task_of(track), inputs.depths[task_of(track), j])
            )
            ar.advance(state.memory[track], state.memory[source], LAGS, j, z, age)
    if used:
        first, stop = ar.turns(age)
        for turn in range(first, stop):
            for j in range(turn % min(n, SHARE), n, SHARE):
                solve(state, inputs, j)
        state.age[0] += 1


@kernel
def add_reading(state: State, inputs: Inputs, j: int) -> None:
    """With the weight of least absolute deviations, in sds of the model's forecast."""
    z, terms, seen = inputs.screen.z[j], state.values.shape[0], inputs.screen.seen[j]
    error, sd = z - state.forecast[j], inputs.estimates[FORECAST, STD, j]
    weight = 1.0 / (sd * math.sqrt(error**2 + 0.1 * sd**2))
    if not weight < 1e30:
        return
    rate = max(NOISE_RATE, 2.0 / (seen + 4.0))
    state.noise[j] += rate * (sd - state.noise[j])
    for column in range(terms + 1):
        value = state.values[column, j] if column < terms else z - state.memory[PRESENT, 0, j]
        state.rows[0, column], state.rows[1, column] = value, weight * value
    fade_and_add(state.sums[j][:, :], ar.retention(seen), state.rows[1:, :], state.rows[:1, :])


@kernel
def solve(state: State, inputs: Inputs, j: int) -> None:
    system = state.system[:, :]
    copy(system, state.sums[j][:, :])
    for term in range(system.shape[0]):
        prior = ar.prior_variance(state.design, inputs.scales[:, :], term, j, state.noise[j])
        system[term, term] = (1.0 + 1e-5) * system[term, term] + 1.0 / prior
        system[term, system.shape[0]] *= 1.0 - inputs.slow[j]  # it would be fitted to its own fills
    whiten(system)
    back_substitute(system, system.shape[0], state.coefficients[j])


def relies_on_leader(state: State, inputs: Inputs, j: int) -> bool:
    leader = inputs.leaders.lags[j] > 0
    scale = np.sqrt(inputs.screen.movement[j] / inputs.screen.movement[leader])
    return bool((abs(state.coefficients[j, -leaders.SIGNALS]) > WEAK * scale).any())


def forget_leader(state: State, j: int) -> None:
    terms = slice(len(state.values) - leaders.SIGNALS, len(state.values))
    state.sums[j, terms] = state.sums[j, :, terms] = state.coefficients[j, terms] = 0.0
