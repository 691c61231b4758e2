"""From the filtered state to the next predicted one: a = G m, R = G P G' + W."""

import math

from .._jit import kernel
from .._numerics.linalg import add_row, clear
from .._types import Floats
from .state import Belief, Scratch, Structure

GAIN_MEMORY = 0.999
LOWEST_GAIN, HIGHEST_GAIN = 0.01, 0.98


@kernel
def advance_mean(structure: Structure, mean: Floats, scratch: Floats) -> None:
    """a = G m"""
    if structure.static:
        return
    for i in range(mean.size):
        scratch[0, i] = mean[i]
    for i in range(mean.size):
        mean[i] = 0.0
        for entry in range(structure.transition_starts[i], structure.transition_starts[i + 1]):
            mean[i] += structure.transition[entry] * scratch[0, structure.transition_columns[entry]]


@kernel
def advance_covariance(structure: Structure, covariance: Floats, scratch: Floats) -> None:
    """P becomes G P G'. A smaller P takes the leading block of G."""
    if structure.static:
        return
    size = covariance.shape[0]
    starts, columns = structure.transition_starts, structure.transition_columns
    half = scratch[:size, :size]
    clear(half)
    for i in range(size):
        for entry in range(starts[i], starts[i + 1]):
            add_row(half, i, structure.transition[entry], covariance, columns[entry])
    for i in range(size):
        for j in range(i + 1):
            total = 0.0
            for entry in range(starts[j], starts[j + 1]):
                total += half[i, columns[entry]] * structure.transition[entry]
            covariance[i, j] = covariance[j, i] = total


@kernel
def discount(structure: Structure, complete: Floats, covariance: Floats, scratch: Floats) -> None:
    """Add W = D^-1/2 C D^-1/2 - C to both matrices, where C is `complete` (PSPP, section 5.2).

    C is the covariance that a feed with no gaps would have. W therefore stays put through a gap,
    where discounting the actual covariance would compound.
    """
    size = complete.shape[0]
    for i in range(size):
        scratch[0, i] = structure.inflation[i] if complete[i, i] < structure.ceiling[i] else 1.0
    for i in range(size):
        for j in range(size):
            extra = complete[i, j] * (scratch[0, i] * scratch[0, j] - 1.0)
            complete[i, j] += extra
            covariance[i, j] += extra


@kernel
def set_amplitudes(structure: Structure, belief: Belief, amplitude: Floats) -> None:
    """Evolution sd over noise sd. A level with steady gain K has W / V = K^2 / (1 - K)."""
    for i in range(amplitude.size):
        gain, drift = belief.gain[structure.owner[i]], structure.drift[i]
        amplitude[i] = (gain if drift < 0.0 else drift) / math.sqrt(1.0 - gain)


@kernel
def learn_gains(
    structure: Structure, belief: Belief, scratch: Scratch, count: int, pooled: bool
) -> None:
    """Move each gain until successive errors are uncorrelated, as a correct filter's are."""
    steps, learners = scratch.weight, 0
    for j in range(steps.size):
        steps[j] = 0.0
    for row in range(count):
        j = scratch.observed[row]
        if structure.adaptive[j] and belief.dof[j] > 3.0 and scratch.unit[j] > 0.0:
            error = scratch.error[j] / math.sqrt(
                scratch.innovation_cov[j, j] * belief.multiplier[0]
            )
            error = min(max(error, -3.0), 3.0) if not math.isnan(error) else 0.0
            belief.gain_age[j] = GAIN_MEMORY * belief.gain_age[j] + 1.0
            steps[j] = 2.0 * error * belief.last_error[j] / belief.gain_age[j]
            belief.last_error[j] = error
            learners += 1
    mean_step = 0.0
    for j in range(steps.size):
        mean_step += steps[j] / max(learners, 1)
    for j in range(steps.size):
        step, before = mean_step if pooled else steps[j], belief.gain[j]
        if step != 0.0:
            belief.gain[j] = min(max(before + step, LOWEST_GAIN), HIGHEST_GAIN)
            if structure.scale_from_data:  # the one-step variance, V / (1 - K), is what was learned
                belief.scale[j] *= math.sqrt((1.0 - belief.gain[j]) / (1.0 - before))
