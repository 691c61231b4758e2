"""The pretrained network in array operations, which JAX can differentiate.

`xp` is NumPy or JAX's version of it. The package has the same network as kernels, and a test holds
the two together.
"""

from typing import Any, NamedTuple

import numpy as np

from streamfill._auto.pretrained import features as f
from streamfill._auto.pretrained.network import (
    BASES,
    DAMPING,
    FASTER,
    KNOTS,
    LEVELS,
    SLOPES,
    SLOW,
    SLOWER,
    SPREAD_OUTPUTS,
    TINY,
    VIEW_OUTPUTS,
)

COPYING = (np.arange(f.VIEWS) >= f.FIRST_COPY)[:, None]  # views whose shape has a level


class Forecast(NamedTuple):
    median: Any  # [series, steps]
    distances: Any  # [series, side, chance, steps] of the quantiles from it
    excess: Any  # [series, steps] of the mean over it


def inputs(xp, known):
    """The features of each view; and its slopes, and the scale of its errors."""
    levels, ages, near, far = (known.smoothed[:, :, row] for row in range(f.LOWEST))
    slopes = levels[..., FASTER] - levels[..., SLOWER]
    slopes = slopes / (ages[..., SLOWER] - ages[..., FASTER] + 1e-3)
    scale, facts = far.min(axis=-1, keepdims=True) + TINY, known.facts
    length, period = facts[:, f.COUNT, None], facts[:, f.PERIOD, None]
    shared = [
        xp.log(length) - 4.5,
        xp.log1p(period) / 2 - 1,
        xp.log1p(xp.where(period > 0, length / (period + TINY), 0.0)) - 1.5,
        xp.arcsinh(xp.clip(facts[:, f.ZERO : f.SKEW], -1e3, 1e3)) / 2,
        facts[:, f.SKEW :] * 3,
    ]
    tails, size = known.smoothed[:, :, f.LOWEST :, 1::2], far[..., 1::2] + TINY
    each = [
        xp.log(0.1 - tails[:, :, 0] / size) - 1,
        xp.log(0.1 + tails[:, :, 1] / size) - 1,
        5 * tails[:, :, 2],
        xp.arcsinh(tails[:, :, 3] / size**2),
        xp.log(scale) / 2 + 0.5,
        xp.log1p(known.steps[..., None]) / 2 - 2,
        xp.where(known.sizes < 0, 0.0, xp.log(abs(known.sizes) / scale + 0.01)),
        2 * xp.log(near / (near.min(axis=-1, keepdims=True) + TINY) + 0.01),
        2 * xp.log(far / scale + 0.01),
        xp.arcsinh(2 * (levels[..., 1:] - levels[..., :1]) / scale),
        xp.arcsinh(levels[..., :1] / scale) / 2,
        xp.arcsinh(10 * slopes / scale),
        xp.arcsinh(known.future[:, :, 0, :1] + known.future[:, :, 1, :1] * levels[..., :1]),
        xp.concatenate(shared, axis=-1)[:, None] + 0 * scale,
    ]
    return xp.concatenate(each, axis=-1), slopes, scale


def forecast(xp, weights, known, horizons, shares):
    """`shares` are those of `between_knots`. The first horizon must be 1."""

    def layer(name, x):
        return x @ weights[name][1:] + weights[name][0]

    def softmax(x, axis, allowed=1.0):
        odds = xp.exp(xp.clip(x, -25.0, 25.0)) * allowed
        return odds / odds.sum(axis=axis, keepdims=True)

    x, slopes, scale = inputs(xp, known)
    (count, views), applies = x.shape[:2], xp.sign(known.steps[..., None])
    hidden = xp.maximum(layer("first", x) + weights["views"], 0.0)
    hidden = applies * xp.maximum(layer("second", hidden), 0.0)
    whole = xp.maximum(layer("whole", layer("brief", hidden).reshape(count, -1)), 0.0)
    hidden = hidden + xp.maximum(layer("third", hidden) + layer("context", whole)[:, None], 0.0)
    out = layer("views out", hidden).reshape(count, views, VIEW_OUTPUTS, len(KNOTS))

    smoothed = known.smoothed @ softmax(out[:, :, :LEVELS], 2)
    slope = slopes[:, :, None] @ softmax(out[:, :, LEVELS : LEVELS + SLOPES], 2)
    slope = slope[:, :, 0] * 1.5 / (1.0 + xp.exp(xp.clip(out[:, :, -3], -25.0, 25.0)) * DAMPING)
    level = smoothed[:, :, f.LEVEL] + slope * smoothed[:, :, f.AGE] + 0.3 * scale * out[:, :, -2]
    shape, factor, spread = (known.future[:, :, row] for row in range(3))
    residuals = factor * (level @ shares + slope @ shares * horizons)
    paths, odds = shape + residuals, softmax(out[:, :, -1], 1, applies) @ shares
    middle = (odds * paths).sum(axis=1, keepdims=True)

    # A second look at each step: where the views disagree, and how sure each is at that phase.
    low, high = (known.facts[:, end, None, None] for end in (f.LOW, f.HIGH))
    usual = (odds * scale).sum(axis=1, keepdims=True)
    x = [applies * (paths - middle) / usual, applies * spread / usual, middle - low, high - middle]
    x = xp.concatenate([*x, (odds * residuals).sum(axis=1, keepdims=True) / usual], axis=1)
    context = layer("step context", whole).reshape(count, -1, len(KNOTS)) @ shares
    hidden = layer("step", (x / (2.0 + abs(x))).swapaxes(1, 2)) * 3.0 + context.swapaxes(1, 2)
    step = layer("step out", xp.maximum(hidden, 0.0)).swapaxes(1, 2)
    trust = softmax(step[:, :views], 1, odds)
    paths = paths - COPYING * residuals * xp.tanh(step[:, views, None])
    middle = (trust * paths).sum(axis=1, keepdims=True)

    errors = [smoothed[:, :, f.NEAR_ERROR] @ shares]
    errors += [smoothed[:, :, end] / 3 @ shares for end in (f.LOWEST, f.HIGHEST)]
    each = spread, paths - middle, scale * factor, *errors
    bases = [(trust * abs(base)).sum(axis=1, keepdims=True) for base in each]
    bases = xp.concatenate([*bases, abs(middle - low) / 4, abs(high - middle) / 4, usual], axis=1)
    out = layer("spread out", xp.maximum(layer("spread", whole), 0.0))
    out = xp.exp(xp.clip(out, -15.0, 8.0)).reshape(count, -1, len(KNOTS)) @ shares
    out = out.reshape(count, 2, SPREAD_OUTPUTS, -1)
    width = (out[:, :, :BASES] * bases[:, None]).mean(axis=2) * xp.exp(xp.clip(step[:, -2:], -5, 3))
    distances = width[:, :, None] * xp.cumsum(out[:, :, BASES:], axis=2)

    # The mean is some way toward the slow levels, and toward the longer tail.
    room = xp.where(known.facts[:, f.LOW] >= known.facts[:, f.ZERO] - TINY, 1.0, 0.0)[:, None, None]
    below = distances[:, 0] - room * xp.maximum(distances[:, 0] - abs(middle - low), 0.0)
    pulls = known.smoothed[:, 0, f.LEVEL, -SLOW:, None] - middle, (distances[:, 1] - below) / 8
    told = xp.concatenate([whole, 3 * known.facts[:, f.SKEW :]], axis=1)
    out = layer("mean out", xp.maximum(layer("mean", told), 0.0)).reshape(count, -1, len(KNOTS))
    excess = ((out @ shares) * xp.concatenate(pulls, axis=1)).sum(axis=1)
    return Forecast(middle[:, 0], distances, excess)
