"""PSPP (Triantafyllopoulos and Harrison): any states for any series, with V learned by moments."""

import math

from .._jit import kernel
from .._numerics.conditioning import condition
from .._numerics.linalg import add_product, clear, copy, whiten
from . import evolution, kalman, noise
from .state import PSPP_MATRIX, PSPP_SCALAR, PSPP_SCALED, Dlm

FLOOR = 0.5  # one step may take away at most this share of V, in any direction


@kernel
def set_reach(model: Dlm) -> None:
    """A diagonal g with g V g <= V + B W B', tight when the levels' evolution sds are equal."""
    reach, belief = model.scratch.reach, model.belief
    typical = 0.0
    for j in range(reach.size):
        gain = belief.gain[j] if model.structure.adaptive[j] else 0.0
        reach[j] = gain / math.sqrt(1.0 - gain)
        typical += reach[j] / reach.size
    norm = 1.0 / math.sqrt(1.0 + typical**2)
    for j in range(reach.size):
        reach[j] = (1.0 + typical * reach[j]) * norm


@kernel
def absorb(model: Dlm, count: int) -> None:
    """Learn from one tick, which `steps.observe` has conditioned on."""
    structure, belief, scratch = model.structure, model.belief, model.scratch
    if count:
        if structure.rule == PSPP_MATRIX:
            learn_matrix(model, count)
            # The paper's gain uses the new V.
            kalman.project(structure, scratch, belief.covariance, belief.noise)
            condition(scratch, belief.noise, count)
        kalman.update_mean(model, count)
        kalman.update_covariance(scratch, belief.covariance, count)
        if structure.kronecker.size:
            add_kronecker_term(model, count)
        if structure.rule == PSPP_SCALED:
            noise.learn_conditional(model, count)
        elif structure.rule == PSPP_SCALAR:
            learn_scalar(model, count)
        pooled = structure.robust and not structure.static  # the defaults, with a period
        evolution.learn_gains(structure, belief, scratch, count, pooled)
    if belief.complete.size:
        for j in range(belief.scale.size):
            scratch.observed[j] = j
        kalman.project(structure, scratch, belief.complete, belief.noise)
        condition(scratch, belief.noise, belief.scale.size)
        kalman.update_covariance(scratch, belief.complete, belief.scale.size)


@kernel
def learn_scalar(model: Dlm, count: int) -> None:
    """eta V += e' Q^-1 e (section 3.3), where eta counts the observed values and not the steps."""
    belief, panel = model.belief, model.scratch.panel
    squared = 0.0
    for row in range(count):
        squared += panel[row, count] ** 2
    dof = belief.dof[0]
    dof = (model.structure.variance_discount if dof > 0.0 else 1.0) * dof + count
    belief.multiplier[0] += (squared - count * belief.multiplier[0]) / max(dof, count)
    for j in range(belief.dof.size):
        belief.dof[j] = dof


@kernel
def learn_matrix(model: Dlm, count: int) -> None:
    """V += (e e' - Q) / eta on the observed series (section 4.3), unless that breaks the floor.

    Then the step goes toward the completed errors instead, which cannot leave V indefinite.
    """
    belief, scratch = model.belief, model.scratch
    proposal, margin = scratch.target, scratch.square[: belief.dof.size, : belief.dof.size]
    for row in range(count):
        j = scratch.observed[row]
        belief.dof[j] = model.structure.variance_discount * belief.dof[j] + 1.0
    copy(proposal, belief.noise)
    for row in range(count):
        for column in range(count):
            i, j = scratch.observed[row], scratch.observed[column]
            residual = scratch.error[i] * scratch.error[j] - scratch.innovation_cov[i, j]
            proposal[i, j] += residual / math.sqrt(belief.dof[i] * belief.dof[j])
    for i in range(belief.dof.size):
        for j in range(belief.dof.size):
            margin[i, j] = proposal[i, j] - FLOOR * belief.noise[i, j]
    if whiten(margin):
        copy(belief.noise, proposal)
        for j in range(belief.dof.size):
            noise.age_series(model, j, 1.0)
    else:
        noise.blend_completed(model, count)
    for j in range(belief.dof.size):  # stay clear of singular, and of underflow
        if belief.dof[j] < math.inf:
            belief.noise[j, j] = belief.noise[j, j] * (1.0 + 1e-13) + 1e-250


@kernel
def add_kronecker_term(model: Dlm, count: int) -> None:
    """P += (e' (x) R B') G_p (K / eta) G_p' (e (x) B R), the doubt about V itself (section 4.3)."""
    scratch, dof = model.scratch, model.belief.dof
    p, n = scratch.cross.shape
    clear(scratch.target)
    for row in range(count):
        for column in range(count):
            i, j = scratch.observed[row], scratch.observed[column]
            for a in range(p):
                for b in range(p):
                    doubt = model.structure.kronecker[vech(i, a, p), vech(j, b, p)]
                    scratch.target[i, j] += scratch.error[a] * doubt * scratch.error[b]
            scratch.target[i, j] /= math.sqrt(dof[i] * dof[j])
    half = scratch.panel[:, :n]
    clear(half)
    add_product(half, 1.0, scratch.target, scratch.cross)
    add_product(model.belief.covariance, 1.0, scratch.cross, half)


@kernel
def vech(i: int, j: int, size: int) -> int:
    """Where entry (i, j) of a symmetric matrix stands when its lower columns are stacked."""
    row, column = max(i, j), min(i, j)
    return column * size - column * (column + 1) // 2 + row


@kernel
def evolve(model: Dlm) -> None:
    """a = G m and R = G P G' + W"""
    structure, belief, scratch = model.structure, model.belief, model.scratch
    evolution.advance_mean(structure, belief.mean, scratch.square)
    evolution.advance_covariance(structure, belief.covariance, scratch.square)
    evolution.advance_covariance(structure, belief.complete, scratch.square)
    evolution.discount(structure, belief.complete, belief.covariance, scratch.square)
    evolution.set_amplitudes(structure, belief, scratch.amplitude)
    typical, levels = 0.0, 0
    for a in range(belief.mean.size):
        if structure.drift[a] < 0.0:
            typical, levels = typical + scratch.amplitude[a], levels + 1
    for a in range(belief.mean.size):
        for b in range(belief.mean.size):
            extra = structure.evolution[a, b] if structure.evolution.size else 0.0
            if a == b and structure.drift[a] < 0.0:
                # Levels of different speeds can't move wholly together. If they did, closely
                # related series would seem to tell noise from level exactly, and gains would soar.
                amplitude, owner = scratch.amplitude[a], structure.owner[a]
                apart = min(abs(amplitude * levels / typical - 1.0), 1.0)
                extra += (apart * amplitude) ** 2 * belief.noise[owner, owner]
            if structure.role[a] == structure.role[b]:
                noise_between = belief.noise[structure.owner[a], structure.owner[b]]
                extra += scratch.amplitude[a] * scratch.amplitude[b] * noise_between
            belief.covariance[a, b] += extra
            if belief.complete.size:
                belief.complete[a, b] += extra
