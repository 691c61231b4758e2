"""The MIW-DLM (Triantafyllopoulos): p series with the same d states and covariance Sigma (x) P.

Under the conditional rule the covariance is Sigma (x) P + X. P is what a feed with no gaps would
have (Proposition 4), and X is the exact excess that gaps leave behind. Between `absorb` and
`recombine`, `belief.covariance` holds X alone, so that a new Sigma rescales only its own part.
"""

import math

from .._jit import kernel
from .._numerics.linalg import add_row, clear, copy, normalise
from .._types import Floats
from . import evolution, kalman, noise
from .state import CONDITIONAL, DROP, Dlm, Scratch, Structure


@kernel
def forecast_factor(structure: Structure, scratch: Scratch, covariance: Floats) -> float:
    """q = F' R F + V. Leaves R F in the first row of `square`."""
    factor = structure.row_variance
    for a in range(structure.block):
        total = 0.0
        for entry in range(structure.design_starts[1]):
            total += covariance[a, structure.design_columns[entry]] * scratch.loading[entry]
        scratch.square[0, a] = total
    for entry in range(structure.design_starts[1]):
        factor += scratch.square[0, structure.design_columns[entry]] * scratch.loading[entry]
    return max(factor, structure.row_variance)


@kernel
def update_factor(structure: Structure, scratch: Scratch, covariance: Floats) -> float:
    """P = R - A q A' with A = R F / q (Proposition 4). Returns q."""
    factor = forecast_factor(structure, scratch, covariance)
    for a in range(structure.block):
        for b in range(structure.block):
            covariance[a, b] -= scratch.square[0, a] * scratch.square[0, b] / factor
    return factor


@kernel
def add_kronecker(target: Floats, sign: float, between: Floats, within: Floats) -> None:
    """target += sign * between (x) within"""
    p, d = between.shape[0], within.shape[0]
    if d == 1:
        for i in range(p):
            add_row(target, i, sign * within[0, 0], between, i)
        return
    for a in range(d):
        for b in range(d):
            weight = sign * within[a, b]
            for i in range(p):
                for j in range(p):
                    target[i * d + a, j * d + b] += weight * between[i, j]


@kernel
def set_reach(model: Dlm) -> None:
    """Of the error's covariance, q Sigma is new in this step."""
    reach = math.sqrt(forecast_factor(model.structure, model.scratch, model.belief.complete))
    for j in range(model.scratch.reach.size):
        model.scratch.reach[j] = reach


@kernel
def absorb(model: Dlm, count: int) -> None:
    """Learn from one row, which `steps.observe` has conditioned on."""
    structure, belief, scratch = model.structure, model.belief, model.scratch
    update_factor(structure, scratch, belief.complete)
    if structure.rule == DROP and count < belief.scale.size:
        count = 0
    if structure.rule == CONDITIONAL:
        kalman.update_mean(model, count)
        kalman.update_covariance(scratch, belief.covariance, count)
        add_kronecker(belief.covariance, -1.0, belief.noise, belief.complete)
        if count:
            noise.learn_conditional(model, count)
    else:
        absorb_as_printed(model, count)
    if count:
        evolution.learn_gains(structure, belief, scratch, count, True)


@kernel
def absorb_as_printed(model: Dlm, count: int) -> None:
    """Equations 12, 14 and 15. `evolve` finishes equation 13, after the step's last row."""
    structure, belief, scratch = model.structure, model.belief, model.scratch
    p, d = belief.scale.size, structure.block
    factor = update_factor(structure, scratch, scratch.filtered)
    scratch.share[0] = count / p
    if count == 0:
        return
    # m = a + A e' U
    for j in range(p):
        for a in range(d):
            error = scratch.error[j] * scratch.unit[j]
            belief.mean[j * d + a] += scratch.square[0, a] / factor * error
    # N^1/2 S N^1/2 += U e q^-1 e' U
    for i in range(p):
        scratch.weight[i] = 0.0
        for j in range(p):
            scratch.target[i, j] = scratch.error[i] * scratch.error[j] / factor
    for row in range(count):
        noise.age_series(model, scratch.observed[row], 1.0)
    noise.blend(belief.noise, scratch)
    normalise(belief.noise, scratch.square)
    noise.learn_scales(belief, scratch, count, structure.variance_discount)


@kernel
def recombine(model: Dlm) -> None:
    belief = model.belief
    if model.structure.rule == CONDITIONAL:
        add_kronecker(belief.covariance, 1.0, belief.noise, belief.complete)
    else:
        clear(belief.covariance)
        add_kronecker(belief.covariance, 1.0, belief.noise, model.scratch.filtered)


@kernel
def evolve(model: Dlm) -> None:
    """a = G m and R = G P G' + W"""
    structure, belief, scratch = model.structure, model.belief, model.scratch
    shared = belief.shared
    # P = R - A q A' u (equation 13)
    for a in range(structure.block):
        for b in range(structure.block):
            shared[a, b] += scratch.share[0] * (scratch.filtered[a, b] - shared[a, b])
    evolution.advance_mean(structure, belief.mean, scratch.square)
    evolution.advance_covariance(structure, belief.complete, scratch.square)
    if structure.rule == CONDITIONAL:
        evolution.advance_covariance(structure, belief.covariance, scratch.square)
    else:
        evolution.advance_covariance(structure, shared, scratch.square)
    evolution.discount(structure, belief.complete, shared, scratch.square)
    evolution.set_amplitudes(structure, belief, scratch.amplitude[: structure.block])
    for a in range(structure.block):
        for b in range(structure.block):
            extra = structure.evolution[a, b] + (scratch.amplitude[a] ** 2 if a == b else 0.0)
            belief.complete[a, b] += extra
            shared[a, b] += extra
    if structure.rule == CONDITIONAL:
        copy(shared, belief.complete)
    copy(scratch.filtered, shared)
    recombine(model)
