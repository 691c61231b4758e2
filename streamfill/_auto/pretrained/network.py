"""The network that weighs the views, and their levels and slopes, at a few horizons.

It only chooses among standard forecasts, as FFORMA does (Montero-Manso and others, 2020).
`training/network.py` is the same in array operations. A layer's first row is its bias, so the
first column of what it is given is 1.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import WIDTH, Lanes, if_less, kernel, load, splat, store
from ..._numerics.lanes import clip, exponential
from ..._numerics.linalg import add_product, clear, copy
from ..._types import Array, Floats
from . import features as f
from .features import VIEWS, Description
from .views import FACTOR, SHAPE

KNOTS = 1, 2, 5, 12, 28, 64, 160  # horizons, between which the outputs are interpolated
FASTER, SLOWER = (0, 1, 2, 3, 4, 5, 0), (1, 2, 4, 5, 6, 7, 7)  # two levels give a slope
LEVELS, SLOPES = f.RATES.shape[1], len(FASTER)
BASES, CHANCES = 9, (0.25, 0.1, 0.025, 0.005)  # of a spread; and of passing each quantile
VIEW_OUTPUTS, SPREAD_OUTPUTS = LEVELS + SLOPES + 3, BASES + len(CHANCES)
DAMPING = np.array(KNOTS) ** 1.5 / 4  # of a slope, before training
SLOW = 4  # levels
TINY = 1e-4
BATCH = 4  # series at a time, as `add_product` takes rows
# The rows of `knots`: six for each view, the spreads' and the mean's, and the steps' context.
LEVEL, SLOPE, ODDS, NEAR, LOWEST, HIGHEST, SPREADS = range(0, 7 * VIEWS, VIEWS)
PULLS = SPREADS + 2 * SPREAD_OUTPUTS
CONTEXT = PULLS + SLOW + len(CHANCES)


class Weights(NamedTuple):
    views: Array
    first: Array
    second: Array
    brief: Array
    whole: Array
    third: Array
    context: Array
    views_out: Array
    step: Array
    step_context: Array
    step_out: Array
    spread: Array
    spread_out: Array
    mean: Array
    mean_out: Array


class Units(NamedTuple):
    """Of a batch. Those of the views are [VIEWS, BATCH, units], and the others [BATCH, units]."""

    inputs: Floats
    slopes: Floats
    scales: Floats  # [BATCH, VIEWS] of the errors
    first: Floats
    second: Floats
    third: Floats
    views_out: Floats
    briefs: Floats
    whole: Floats  # and the last facts
    context: Floats
    step_context: Floats
    spread: Floats
    spread_out: Floats
    mean: Floats
    mean_out: Floats
    damping: Floats
    knots: Floats  # of one series


def new_units(weights: Weights) -> Units:
    def given(layer: Array, *axes: int) -> Floats:
        return np.ones((*axes, BATCH, len(layer)))

    def made(layer: Array, *axes: int) -> Floats:
        return np.zeros((*axes, BATCH, layer.shape[1]))

    return Units(
        inputs=given(weights.first, VIEWS),
        slopes=np.zeros((VIEWS, BATCH, SLOPES)),
        scales=np.zeros((BATCH, VIEWS)),
        first=given(weights.second),
        second=given(weights.third, VIEWS),
        third=given(weights.views_out),
        views_out=made(weights.views_out, VIEWS),
        briefs=given(weights.whole),
        whole=given(weights.mean),
        context=made(weights.context),
        step_context=made(weights.step_context),
        spread=given(weights.spread_out),
        spread_out=made(weights.spread_out),
        mean=given(weights.mean_out),
        mean_out=made(weights.mean_out),
        damping=DAMPING[None],
        knots=np.zeros((CONTEXT + weights.step.shape[1], len(KNOTS))),
    )


def between_knots(horizons: Array) -> Floats:
    """[knots, horizons]: the share of each."""
    return np.array([np.interp(np.log(horizons), np.log(KNOTS), one) for one in np.eye(len(KNOTS))])


@kernel
def run(weights: Weights, known: Description, start: int, count: int, units: Units) -> None:
    """The layers, for so many series from `start`."""
    briefs, whole, size = units.briefs[:count], units.whole[:count], weights.brief.shape[1]
    first, third, context = units.first[:count], units.third[:count], units.context[:count]
    clear(units.scales[:, :])
    for v in range(VIEWS):
        second = units.second[v][:count]
        clear(second[:, 1:])
        if applies_to_any(known, start, count, v):
            for i in range(count):
                write_inputs(known, start + i, v, units, i)
                copy(first[i : i + 1, 1:], weights.views[v : v + 1, :])
            add_product(first[:, 1:], 1.0, units.inputs[v][:count, :].T, weights.first)
            rectify(first[:, 1:])
            hidden(second, first, weights.second)
        for i in range(count):
            if not known.steps[start + i, v]:
                clear(second[i : i + 1, 1:])
        layer(briefs[:, 1 + v * size : 1 + (v + 1) * size], second, weights.brief)
    hidden(whole, briefs, weights.whole)
    for i in range(count):
        for k in range(1, 1 + f.FACTS - f.SKEW):
            whole[i, whole.shape[1] - k] = 3.0 * known.facts[start + i, f.FACTS - k]
    layer(context[:, :], whole, weights.context)
    for v in range(VIEWS):
        if applies_to_any(known, start, count, v):
            second = units.second[v][:count]
            copy(third[:, 1:], context[:, :])
            add_product(third[:, 1:], 1.0, second[:, :].T, weights.third)
            for i in range(count):
                for k in range(1, third.shape[1], WIDTH):
                    store(third, i, k, load(second, i, k) + ramp(load(third, i, k)))
            layer(units.views_out[v][:count, :], third, weights.views_out)
    layer(units.step_context[:count, :], whole, weights.step_context)
    hidden(units.spread[:count], whole, weights.spread)
    layer(units.spread_out[:count, :], units.spread[:count], weights.spread_out)
    hidden(units.mean[:count], whole, weights.mean)
    layer(units.mean_out[:count, :], units.mean[:count], weights.mean_out)


@kernel
def applies_to_any(known: Description, start: int, count: int, v: int) -> bool:
    steps = 0.0
    for j in range(start, start + count):
        steps += known.steps[j, v]
    return steps > 0.0


@kernel
def layer(target: Floats, given: Floats, weights: Array) -> None:
    clear(target)
    add_product(target, 1.0, given[:, : weights.shape[0]].T, weights)


@kernel
def hidden(target: Floats, given: Floats, weights: Array) -> None:
    layer(target[:, 1 : 1 + weights.shape[1]], given, weights)
    rectify(target[:, 1 : 1 + weights.shape[1]])


@kernel
def rectify(sums: Floats) -> None:
    for row in range(sums.shape[0]):
        for k in range(0, sums.shape[1], WIDTH):
            store(sums, row, k, ramp(load(sums, row, k)))


@kernel
def ramp(x: Lanes) -> Lanes:
    return if_less(x, 0.0, 0.0, x)


@kernel
def odds(x: Lanes) -> Lanes:
    return exponential(clip(x, -25.0, 25.0))


@kernel
def arcsinh(x: float) -> float:
    """In a third of the time of the C library's."""
    return math.copysign(math.log(abs(x) + math.sqrt(x * x + 1.0)), x)


@kernel
def write_inputs(known: Description, j: int, v: int, units: Units, i: int) -> None:
    """The features of a view; and its slopes, and the scale of its errors."""
    smoothed, facts, slopes, x = (
        known.smoothed[j, v],
        known.facts[j],
        units.slopes[v, i],
        units.inputs[v, i][1:],
    )
    levels, nearest, scale, half = smoothed[f.LEVEL], math.inf, math.inf, LEVELS // 2
    for k in range(LEVELS):
        nearest = min(nearest, smoothed[f.NEAR_ERROR, k] + TINY)
        scale = min(scale, smoothed[f.FAR_ERROR, k] + TINY)
    units.scales[i, v] = scale
    for k in range(half):
        tails, size = smoothed[:, 2 * k + 1], smoothed[f.FAR_ERROR, 2 * k + 1] + TINY
        x[k] = math.log(0.1 - tails[f.LOWEST] / size) - 1.0
        x[half + k] = math.log(0.1 + tails[f.HIGHEST] / size) - 1.0
        x[2 * half + k], x[3 * half + k] = 5.0 * tails[f.ABOVE], arcsinh(tails[f.LEAN] / size**2)
    x = x[4 * half :]
    x[0], x[1] = math.log(scale) / 2 + 0.5, math.log(1.0 + known.steps[j, v]) / 2 - 2.0
    for k in range(f.SIZES):
        size = known.sizes[j, v, k]
        x[2 + k] = 0.0 if size < 0.0 else math.log(size / scale + 0.01)
    x = x[2 + f.SIZES :]
    for k in range(LEVELS):
        x[k] = 2.0 * math.log(smoothed[f.NEAR_ERROR, k] / nearest + 0.01)
        x[LEVELS + k] = 2.0 * math.log(smoothed[f.FAR_ERROR, k] / scale + 0.01)
    for k in range(1, LEVELS):
        x[2 * LEVELS + k - 1] = arcsinh(2.0 * (levels[k] - levels[0]) / scale)
    x[3 * LEVELS - 1] = arcsinh(levels[0] / scale) / 2
    x = x[3 * LEVELS :]
    for k in range(SLOPES):
        apart = smoothed[f.AGE, SLOWER[k]] - smoothed[f.AGE, FASTER[k]] + 1e-3
        slopes[k] = (levels[FASTER[k]] - levels[SLOWER[k]]) / apart
        x[k] = arcsinh(10.0 * slopes[k] / scale)
    x[SLOPES] = arcsinh(known.future[j, v, SHAPE, 0] + known.future[j, v, FACTOR, 0] * levels[0])
    x, length, period = x[SLOPES + 1 :], facts[f.COUNT], facts[f.PERIOD]
    x[0], x[1] = math.log(length) - 4.5, math.log(1.0 + period) / 2 - 1.0
    x[2] = math.log(1.0 + (length / (period + TINY) if period else 0.0)) - 1.5
    for k in range(f.ZERO, f.FACTS):
        squeezed = arcsinh(min(max(facts[k], -1e3), 1e3)) / 2 if k < f.SKEW else 3.0 * facts[k]
        x[3 + k - f.ZERO] = squeezed


@kernel
def write_knots(known: Description, j: int, units: Units, i: int) -> None:
    """What the outputs say of series j, the ith of the batch, at each knot."""
    knots, count = units.knots, len(KNOTS)
    clear(knots[:SPREADS, :])
    for k in range(0, count, WIDTH):
        total = splat(0.0)
        for v in range(VIEWS):
            if known.steps[j, v]:
                weigh_view(known.smoothed[j, v], units, v, i, k)
                total = total + load(knots, ODDS + v, k)
        for v in range(VIEWS):
            store(knots, ODDS + v, k, load(knots, ODDS + v, k) / total)
        for row in range(PULLS - SPREADS):
            out = clip(load(units.spread_out, i, row * count + k), -15.0, 8.0)
            store(knots, SPREADS + row, k, exponential(out))
        for row in range(CONTEXT - PULLS):
            store(knots, PULLS + row, k, load(units.mean_out, i, row * count + k))
        for row in range(knots.shape[0] - CONTEXT):
            store(knots, CONTEXT + row, k, load(units.step_context, i, row * count + k))


@kernel
def weigh_view(smoothed: Floats, units: Units, v: int, i: int, k: int) -> None:
    """Softmaxes over its levels and over its slopes."""
    out, knots, count = units.views_out[v], units.knots, len(KNOTS)
    total = level = age = near = lowest = highest = slope = slopes_total = splat(0.0)
    for rate in range(LEVELS):
        share, of = odds(load(out, i, rate * count + k)), smoothed[:, rate]
        total, level, age = total + share, level + share * of[f.LEVEL], age + share * of[f.AGE]
        near = near + share * of[f.NEAR_ERROR]
        lowest, highest = lowest + share * of[f.LOWEST], highest + share * of[f.HIGHEST]
    for pair in range(SLOPES):
        share = odds(load(out, i, (LEVELS + pair) * count + k))
        slopes_total, slope = slopes_total + share, slope + share * units.slopes[v, i, pair]
    last = (LEVELS + SLOPES) * count + k
    damping = 1.0 + odds(load(out, i, last)) * load(units.damping, 0, k)
    slope, shift = 1.5 * slope / (slopes_total * damping), 0.3 * load(out, i, last + count)
    store(knots, LEVEL + v, k, (level + slope * age) / total + shift * units.scales[i, v])
    store(knots, SLOPE + v, k, slope)
    store(knots, ODDS + v, k, odds(load(out, i, last + 2 * count)))
    store(knots, NEAR + v, k, near / total)
    store(knots, LOWEST + v, k, lowest / (3.0 * total))
    store(knots, HIGHEST + v, k, highest / (3.0 * total))
