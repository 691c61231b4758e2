"""Learning the noise covariance from partial vectors."""

import math

from .._jit import kernel
from .._numerics.conditioning import complete_errors
from .._numerics.linalg import normalise
from .._types import Floats
from .state import Belief, Dlm, Scratch

LEAST_WORTH = 0.2
SETTLED = 3.0  # observations that a scale from the data needs before errors in its units count


@kernel
def age_series(model: Dlm, j: int, worth: float) -> None:
    """Count a step behind the correlations of series j, and set its weight in `blend`."""
    structure, belief = model.structure, model.belief
    model.scratch.weight[j] = 0.0
    if belief.dof[j] >= SETTLED or not structure.scale_from_data:
        belief.age[j] = structure.variance_discount * belief.age[j] + worth
        model.scratch.weight[j] = 1.0 / belief.age[j]


@kernel
def blend(noise: Floats, scratch: Scratch) -> None:
    """N^1/2 S N^1/2 += T, where `weight` is the diagonal of 1 / N (MIW-DLM, equation 15)."""
    added, kept = scratch.weight, scratch.square[0]
    for j in range(added.size):
        kept[j], added[j] = math.sqrt(1.0 - added[j]), math.sqrt(added[j])
    for i in range(added.size):
        for j in range(added.size):
            noise[i, j] *= kept[i] * kept[j]
            noise[i, j] += added[i] * added[j] * scratch.target[i, j]


@kernel
def learn_scales(belief: Belief, scratch: Scratch, count: int, discount: float) -> None:
    """n_j = n_j + 1 and n_j s_j^2 += e_j^2 / Q_jj for each observed series (equations 14, 15).

    Degrees of freedom start below zero, to pass over the errors that only settle a vague prior.
    """
    for row in range(count):
        j = scratch.observed[row]
        belief.dof[j] = (discount if belief.dof[j] > 0.0 else 1.0) * belief.dof[j] + 1.0
        squared = scratch.error[j] ** 2 / scratch.innovation_cov[j, j]
        belief.scale[j] = scratch.unit[j] * math.sqrt(
            1.0 + (squared - 1.0) / max(belief.dof[j], 1.0)
        )


@kernel
def blend_completed(model: Dlm, count: int) -> None:
    """One step of online EM toward the completed errors.

    A step with gaps counts only for the share of a pair's information that it brings. Counted in
    full, it would make the weights fall faster than the prior is forgotten.
    """
    scratch, noise = model.scratch, model.belief.noise
    complete_errors(scratch, noise, count, 1.0)
    share = 0.0
    for row in range(count):
        j = scratch.observed[row]
        share += scratch.reach[j] ** 2 * noise[j, j] / scratch.innovation_cov[j, j] / noise.shape[0]
    for j in range(noise.shape[0]):
        age_series(model, j, max(share**2, LEAST_WORTH))
    blend(model.belief.noise, model.scratch)


@kernel
def learn_conditional(model: Dlm, count: int) -> None:
    """Correlations from the completed errors, and each scale from the series' own errors."""
    blend_completed(model, count)
    normalise(model.belief.noise, model.scratch.square)
    learn_scales(model.belief, model.scratch, count, model.structure.variance_discount)
