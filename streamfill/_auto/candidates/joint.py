"""A vector autoregression of each group, in a Kalman filter, and fitted by online EM.

Each equation has the recent terms of every series of the group, then the common terms, and last
its own. The first two sorts are the shared columns.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._jit import WIDTH, kernel, load, nth, store
from ..._numerics import linalg
from ..._state.schema import Axes, Of, derived, learned, part, parts, scratch, switch
from ..._types import Floats
from ..inputs import leaders
from ..inputs.screening import near_range
from ..inputs.state import Inputs
from ..tasks import BLACKOUT, FAR, FORECAST, HOLDOUT, MEAN
from . import autoregression as ar
from . import kalman

COLUMNS = ("joint",)
LAGS, RECENT = 3, 3
# The share of the steps whose covariances are summed. They keep in step with no rate of readings.
SAMPLED, GOLDEN = 0.25, (5**0.5 - 1) / 2
CROSS_PRIORS = 0.1, 0.1, 0.05  # sd of a coefficient on another series' recent term


def _axes_by_group(outer: Axes) -> list[Axes]:
    recent, common = ar.recent_terms(LAGS), ar.common_terms(outer)
    individual = ar.own_terms(outer)
    groups = kalman.axes_by_group(outer, LAGS, LAGS + ar.MEANS)
    keys = [term.key for term in individual]
    for axes in groups:
        shared = [*(Of(t.key, n) for t in recent for n in axes["series"]), *(t.key for t in common)]
        axes |= {"terms": recent + common + individual, "shared": shared, "own": [*keys, "target"]}
        axes |= {"column": shared + keys, "all": [*shared, *keys, "target"]}
    return [*groups]


class Group(NamedTuple):
    filter: kalman.Filter = part(kalman.Filter)
    design: ar.Design = part(ar.Design)
    covariances: int = switch("expected products")
    shared_sums: Floats = learned("shared", "shared", symmetric=True)
    own_sums: Floats = learned("series", "own", "all")
    coefficients: Floats = learned("series", "column")
    values: Floats = scratch("terms", "series")
    far: Floats = scratch("block", "series")  # the memory, as a forecast moves it on
    rows: Floats = scratch(2, "all")
    system: Floats = scratch("column", "all")

    def merged(self) -> None:
        """The coefficients stay, as a prior that new products soon outweigh.

        Products of terms from different homes are unknown, and so those with the common terms would
        not fit together. What is left is positive definite, and its targets are set to match.
        """
        crossing, shared = RECENT * len(self.own_sums), len(self.shared_sums)
        scale = min(kalman.MERGED_AGE / np.clip(self.filter.age[0], 1, 2 * ar.MEMORY), 1.0)
        self.shared_sums[:crossing, crossing:] = self.own_sums[:, :, :shared] = 0.0
        self.shared_sums[:] *= scale
        self.own_sums[:] *= scale
        products, slopes = _whole(self.own_sums[:, :-1, shared:-1]), self.coefficients
        self.own_sums[:, -1, :shared] = slopes[:, :shared] @ _whole(self.shared_sums)
        self.own_sums[:, :-1, -1] = (products @ slopes[:, shared:, None])[..., 0]


def _whole(upper: Floats) -> Floats:
    return np.triu(upper) + np.triu(upper, 1).swapaxes(-1, -2)


class State(NamedTuple):
    size: int = derived(lambda axes: len(axes["group"]))
    groups: Sequence[Group] = parts(Group, _axes_by_group)


@kernel
def column_of(term: int, p: int, series: int) -> int:
    return term * p + series if term < RECENT else term + RECENT * (p - 1)


@kernel
def propose(state: State, inputs: Inputs, task: int, out: Floats) -> None:
    for index in range(state.size):
        group = nth(state.groups, index)
        f = group.filter
        if task == FAR and inputs.depths[FAR, 0] == 0:
            linalg.copy(group.far[:, :], f.mean[:, :])
        if task in (FORECAST, FAR):
            forecast(group, inputs, group.far if task == FAR else f.mean)
        if task == FORECAST:
            linearise(group, inputs)
        if task != FAR:
            kalman.propose(f, inputs, task, 0.0, out)
            if task == HOLDOUT + BLACKOUT and inputs.leaders.mean.size:
                hide_leaders(group, inputs, out)
            continue
        for j in range(f.slow.size):
            z = near_range(inputs.screen, f.first + j, f.predicted[MEAN, j], 0.5)
            out[MEAN, f.first + j, 0] = z if z == f.predicted[MEAN, j] else math.nan
            ar.advance(group.far, group.far, LAGS, j, z, f.age[0])


@kernel
def hide_leaders(group: Group, inputs: Inputs, out: Floats) -> None:
    """Take out what a leader did after the blackout holdout began."""
    f, first = group.filter, group.coefficients.shape[1] - leaders.SIGNALS
    for j in range(f.slow.size):
        for signal in range(leaders.SIGNALS):
            unknown = inputs.leaders.unknown[signal, f.first + j]
            f.following[BLACKOUT, j] -= group.coefficients[j, first + signal] * unknown
        out[MEAN, f.first + j, 0] = f.following[BLACKOUT, j]


@kernel
def forecast(group: Group, inputs: Inputs, memory: Floats) -> None:
    f, p = group.filter, group.filter.slow.size
    ar.evaluate(group.design, memory, inputs.signals[:, f.first :], group.values)
    for j in range(p):
        gather(group, j)
        change = linalg.dot(group.coefficients[:, :], j, group.rows[:, :], 0)
        f.predicted[MEAN, j] = memory[0, j] + change


@kernel
def gather(group: Group, j: int) -> None:
    """The values of equation j into the first row, which has the shared ones after equation 0."""
    (terms, p), individual = group.values.shape, group.own_sums.shape[1] - 1
    for term in range(terms - individual if j else 0, terms):
        for i in range(p if term < RECENT else 1):
            group.rows[0, column_of(term, p, i)] = group.values[term, i if term < RECENT else j]


@kernel
def linearise(group: Group, inputs: Inputs) -> None:
    """The filter's A. An equation whose forecast or variance runs far out of range is a walk."""
    f, design, screen, p = group.filter, group.design, inputs.screen, group.filter.slow.size
    linalg.clear(f.transition[:, :])
    for j in range(p):
        f.transition[j, j], steady = 1.0, screen.completed[f.first + j]
        low, high = min(screen.low[f.first + j], steady), max(screen.high[f.first + j], steady)
        low, high, mean = low - (high - low) / 2, high + (high - low) / 2, f.predicted[MEAN, j]
        if not (low <= mean <= high and f.covariance[j, j] <= (high - low) ** 2):
            f.predicted[MEAN, j] = steady if math.isnan(mean) else min(max(mean, low), high)
            continue
        for term in range(design.terms.shape[0]):
            plus, minus = design.terms[term, ar.PLUS] * p, design.terms[term, ar.MINUS] * p
            if plus >= 0 and ar.is_on(design, inputs.signals[:, f.first :], term, j):
                for i in range(0 if term < RECENT else j, p if term < RECENT else j + 1):
                    slope = group.coefficients[j, column_of(term, p, i)]
                    f.transition[plus + i, j] += slope
                    if minus >= 0:
                        f.transition[minus + i, j] -= slope


@kernel
def update(state: State, inputs: Inputs) -> None:
    for index in range(state.size):
        group = nth(state.groups, index)
        f = group.filter
        first, stop = ar.turns(f.age[0])
        kalman.absorb(f, inputs)
        if f.seen[0]:
            sum_expected(group, inputs.signals[:, f.first :])
            for turn in range(first, stop):
                solve(group, inputs, turn % f.slow.size)
        kalman.move_on(f, inputs)


@kernel
def sum_expected(group: Group, signals: Floats) -> None:
    """Add the expected products given the tick.

    One weight for all equations keeps a tight relation between series tight in their errors too.
    """
    f, shared, width = group.filter, group.shared_sums.shape[0], group.rows.shape[1]
    weight = kalman.tick_weight(f) / (kalman.CALM + (1.0 - kalman.CALM) * f.common[0] ** 2)
    plain, weighted, kept = group.rows[:1, :], group.rows[1:, :], ar.retention(f.age[0])
    ar.evaluate(group.design, f.after[1:], signals, group.values)
    for j in range(f.slow.size):
        gather(group, j)
        plain[0, width - 1] = f.after[0, j] - f.after[1, j]
        for column in range(shared if j else 0, width):
            weighted[0, column] = weight * plain[0, column]
        linalg.fade_and_add(group.own_sums[j][:, :], kept, weighted[:, shared:], plain)
    linalg.fade_and_add(group.shared_sums[:, :], kept, weighted, plain)
    terms = group.design.terms.shape[0]
    if group.covariances and f.age[0] * GOLDEN % 1.0 < SAMPLED:
        for term in range(terms + 1):
            if term == terms or group.design.terms[term, ar.PLUS] >= 0:
                add_covariances(group, signals, term, weight / SAMPLED)


@kernel
def blocks_of(design: ar.Design, term: int, p: int) -> tuple[int, int, float]:
    """Where in the old memory the two blocks of a term begin, and the sign of the second, or 0 if
    that is absent or known. After the last term comes the target, which begins with the new z."""
    if term == design.terms.shape[0]:
        return -p, 0, -1.0
    plus, minus = design.terms[term, ar.PLUS], design.terms[term, ar.MINUS]
    return (plus * p, minus * p, -1.0) if 0 <= minus <= LAGS else (plus * p, 0, 0.0)


@kernel
def covariance_of(f: kalman.Filter, first: int, second: int, j: int) -> float:
    """Between series j's entries in two such blocks."""
    low, high = min(first, second), max(first, second)
    return float(f.fresh[j, f.slow.size + high + j] if low < 0 else f.covariance[low + j, high + j])


@kernel
def add_covariances(group: Group, signals: Floats, term: int, weight: float) -> None:
    """Add the covariances of a term with those after it, which gaps cause, to their products."""
    f, design, old = group.filter, group.design, group.filter.covariance[:, :]
    p, terms, shared = f.slow.size, design.terms.shape[0], group.shared_sums.shape[0]
    plus, minus, sign = blocks_of(design, term, p)
    for j in range(p):
        f.weight[j] = weight if term == terms or ar.is_on(design, signals, term, j) else 0.0
    recent = term < RECENT
    row = term * p if recent else column_of(term, p, 0) - shared
    sums = group.shared_sums[row:, :] if recent else group.own_sums[:, row, :]
    leading = f.fresh[:, p:] if plus < 0 else old[plus:, :]
    for other in range(term if recent else 0, RECENT):
        first, second, other_sign = blocks_of(design, other, p)
        block = sums[:, other * p : (other + 1) * p]
        for column in range(0, p, WIDTH):
            for j in range(p):
                a, b = first + column, second + column
                total = load(leading, j, a) + sign * load(old, minus + j, a)
                total += other_sign * (load(leading, j, b) + sign * load(old, minus + j, b))
                store(block, j, column, load(block, j, column) + f.weight[j] * total)
    for other in range(term, terms + 1):
        if not recent and (other == terms or design.terms[other, ar.PLUS] >= 0):
            first, second, other_sign = blocks_of(design, other, p)
            for j in range(p):
                near = covariance_of(f, plus, first, j)
                near += other_sign * covariance_of(f, plus, second, j)
                far = covariance_of(f, minus, first, j)
                far += other_sign * covariance_of(f, minus, second, j)
                if other == terms or ar.is_on(design, signals, other, j):
                    sums[j, column_of(other, p, 0)] += f.weight[j] * (near + sign * far)


@kernel
def solve(group: Group, inputs: Inputs, j: int) -> None:
    """Ridge regression for series j."""
    f, system, sums = group.filter, group.system[:, :], group.own_sums[j]
    p, size, shared = f.slow.size, system.shape[0], group.shared_sums.shape[0]
    if inputs.slow[f.first + j]:  # it would be fitted to its own fills
        linalg.clear(group.coefficients[j : j + 1, :])
        return
    linalg.copy(system[:shared, :shared], group.shared_sums[:, :])
    linalg.copy(system[shared:, shared:], sums[: size - shared, shared:])
    for row in range(shared):
        for column in range(shared, size + 1):
            system[row, column] = sums[column - shared, row]
    movement = inputs.screen.movement[f.first :]
    for term in range(group.design.terms.shape[0]):
        for i in range(0 if term < RECENT else j, p if term < RECENT else j + 1):
            prior = ar.prior_variance(group.design, inputs.scales[:, f.first :], term, j, f.slow[j])
            if i != j:
                prior = CROSS_PRIORS[term] ** 2 * movement[j] / movement[i]
            column = column_of(term, p, i)
            system[column, column] = (1.0 + 1e-10) * system[column, column] + f.slow[j] ** 2 / prior
    linalg.whiten(system)
    linalg.back_substitute(system, size, group.coefficients[j])
