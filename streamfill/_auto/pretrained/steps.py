"""From the network's outputs at its knots to a forecast of each step.

It takes a second look at each step: where the views disagree, and how sure each is at that phase.
"""

import functools
import threading
from importlib import resources
from typing import NamedTuple

import numpy as np

from ..._jit import WIDTH, Lanes, if_less, kernel, load, parallel_entry, pin, splat, store
from ..._numerics.lanes import clip, exponential
from ..._numerics.linalg import add_product, clear
from ..._types import Floats
from . import features as f
from . import network as n
from .features import VIEWS, Description
from .network import BASES, BATCH, CHANCES, Units, Weights
from .views import FACTOR, SHAPE, SPREAD

# The rows of a forecast: the mean's excess over the median, and each quantile's distance from it.
MEDIAN, EXCESS, BELOW, ABOVE, ROWS = 0, 1, 2, 2 + len(CHANCES), 2 + 2 * len(CHANCES)


class _Work(NamedTuple):
    """Steps are along the last axis."""

    weights: Weights
    units: Units
    horizons: Floats
    shares: Floats  # of the knots
    along: Floats  # the rows of `knots`, interpolated
    paths: Floats  # of the views
    residuals: Floats  # in those
    usual: Floats  # error
    inputs: Floats  # of the second look
    outputs: Floats
    bases: Floats  # of the spread


def forecast(known: Description) -> Floats:
    """[series, ROWS, steps], in the description's units."""
    count, steps = len(known.facts), known.future.shape[-1]
    found = np.empty((count, ROWS, steps))
    _forecast(_work(threading.get_ident(), steps), pin(known), found)
    return found


@functools.cache
def weights() -> Weights:
    with resources.files(__package__).joinpath("weights.npz").open("rb") as file:
        layers = np.load(file).items()
        return Weights(**{name.replace(" ", "_"): w.astype(np.float32) for name, w in layers})


@functools.lru_cache(maxsize=4)
def _work(_thread: int, steps: int) -> _Work:
    layers, units, horizons = weights(), n.new_units(weights()), np.arange(1.0, steps + 1)
    rows = len(units.knots), VIEWS, VIEWS, 1, len(layers.step), layers.step_out.shape[1]
    scratch = (np.ones((count, steps)) for count in rows)
    shares, bases = n.between_knots(horizons), np.zeros((BASES, WIDTH))
    return pin(_Work._make([layers, units, horizons[None], shares, *scratch, bases]))


@parallel_entry
def _forecast(work: _Work, known: Description, found: Floats) -> None:
    along, outputs, last = work.along[:, :], work.outputs[:, :], work.weights.step_out
    for j in range(found.shape[0]):
        i = j % BATCH
        if i == 0:
            n.run(work.weights, known, j, min(BATCH, found.shape[0] - j), work.units)
        n.write_knots(known, j, work.units, i)
        clear(along)
        add_product(along, 1.0, work.units.knots[:, :].T, work.shares[:, :])
        for t in range(0, along.shape[1], WIDTH):
            follow_views(work, known, j, t)
        add_product(along[n.CONTEXT :], 3.0, work.weights.step[:, :], work.inputs[:, :])
        n.rectify(along[n.CONTEXT :])
        for row in range(outputs.shape[0]):
            outputs[row, :] = last[0, row]
        add_product(outputs, 1.0, last[1:, :], along[n.CONTEXT :])
        for t in range(0, along.shape[1], WIDTH):
            store(found[j], MEDIAN, t, trusted_middle(work, known, j, t))
            write_quantiles(work, known, j, t, found[j])


@kernel
def squashed(x: Lanes) -> Lanes:
    return x / (2.0 + abs(x))


@kernel
def follow_views(work: _Work, known: Description, j: int, t: int) -> None:
    """Each view's path, and the inputs of the second look."""
    along, x = work.along, work.inputs[1:]
    middle = usual = pull = splat(0.0)
    for v in range(VIEWS):
        future, odds = known.future[j, v], load(along, n.ODDS + v, t)
        level = load(along, n.LEVEL + v, t) + load(along, n.SLOPE + v, t) * load(
            work.horizons, 0, t
        )
        residual = load(future, FACTOR, t) * level
        path = load(future, SHAPE, t) + residual
        store(work.residuals, v, t, residual)
        store(work.paths, v, t, path)
        middle, pull = middle + odds * path, pull + odds * residual
        usual = usual + odds * work.units.scales[j % BATCH, v]
    store(work.usual, 0, t, usual)
    for v in range(VIEWS):
        weight = (1.0 if known.steps[j, v] else 0.0) / usual
        store(x, v, t, squashed(weight * (load(work.paths, v, t) - middle)))
        store(x, VIEWS + v, t, squashed(weight * load(known.future[j, v], SPREAD, t)))
    store(x, 2 * VIEWS, t, squashed(middle - known.facts[j, f.LOW]))
    store(x, 2 * VIEWS + 1, t, squashed(known.facts[j, f.HIGH] - middle))
    store(x, 2 * VIEWS + 2, t, squashed(pull / usual))


@kernel
def trusted_middle(work: _Work, known: Description, j: int, t: int) -> Lanes:
    """The median. The views' odds become their shares in it, and the bases of its spread follow."""
    along, bases, total, middle = work.along, work.bases, splat(0.0), splat(0.0)
    tanh = 1.0 - 2.0 / (1.0 + exponential(2.0 * load(work.outputs, VIEWS, t)))
    for v in range(VIEWS):
        odds, path = (
            load(along, n.ODDS + v, t) * n.odds(load(work.outputs, v, t)),
            load(work.paths, v, t),
        )
        if v >= f.FIRST_COPY:  # its shape has a level already
            path = path - tanh * load(work.residuals, v, t)
        store(along, n.ODDS + v, t, odds)
        store(work.paths, v, t, path)
        total, middle = total + odds, middle + odds * path
    middle = middle / total
    spread = apart = scale = near = lowest = highest = splat(0.0)
    for v in range(VIEWS):
        future, odds = known.future[j, v], load(along, n.ODDS + v, t)
        spread = spread + odds * abs(load(future, SPREAD, t))
        apart = apart + odds * abs(load(work.paths, v, t) - middle)
        scale = scale + odds * abs(load(future, FACTOR, t) * work.units.scales[j % BATCH, v])
        near = near + odds * abs(load(along, n.NEAR + v, t))
        lowest = lowest + odds * abs(load(along, n.LOWEST + v, t))
        highest = highest + odds * abs(load(along, n.HIGHEST + v, t))
    store(bases, 0, 0, spread / total)
    store(bases, 1, 0, apart / total)
    store(bases, 2, 0, scale / total)
    store(bases, 3, 0, near / total)
    store(bases, 4, 0, lowest / total)
    store(bases, 5, 0, highest / total)
    store(bases, 6, 0, abs(middle - known.facts[j, f.LOW]) / 4.0)
    store(bases, 7, 0, abs(known.facts[j, f.HIGH] - middle) / 4.0)
    store(bases, 8, 0, load(work.usual, 0, t))
    return middle


@kernel
def write_quantiles(work: _Work, known: Description, j: int, t: int, found: Floats) -> None:
    """And the mean, which is some way toward the slow levels, and toward the longer tail."""
    along, facts, middle, excess = work.along, known.facts[j], load(found, MEDIAN, t), splat(0.0)
    for side in range(2):
        first, width, total = n.SPREADS + side * n.SPREAD_OUTPUTS, splat(0.0), splat(0.0)
        for k in range(BASES):
            width = width + load(along, first + k, t) * load(work.bases, k, 0)
        width = width * exponential(clip(load(work.outputs, VIEWS + 1 + side, t), -5.0, 3.0))
        for k in range(len(CHANCES)):
            total = total + load(along, first + BASES + k, t)
            store(found, BELOW + side * len(CHANCES) + k, t, width * total * (1.0 / BASES))
    for k in range(n.SLOW):
        slow = known.smoothed[j, 0, f.LEVEL, n.LEVELS - n.SLOW + k]
        excess = excess + load(along, n.PULLS + k, t) * (slow - middle)
    for k in range(len(CHANCES)):
        below, room = load(found, BELOW + k, t), abs(middle - facts[f.LOW])
        if facts[f.LOW] >= facts[f.ZERO] - n.TINY:
            below = if_less(room, below, room, below)
        excess = (
            excess
            + load(along, n.PULLS + n.SLOW + k, t) * (load(found, ABOVE + k, t) - below) / 8.0
        )
    store(found, EXCESS, t, excess)
