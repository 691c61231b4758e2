"""Making one group, or one district, of series that were apart and know nothing of each other."""

from collections.abc import Sequence

import numpy as np

from .._types import Floats, Mask, Name
from .kernels import state as k
from .kernels.guides import STRIDE
from .kernels.leaders import CALM
from .kernels.learning import MEMORY
from .plan import Plan, term_keys

AGE = 300  # steps that the joint expert's past then counts for, so that it learns the rest soon


def loosen(group: k.Group, plan: Plan, names: list[Name]) -> None:
    """The joint expert keeps its coefficients, as a prior that new products soon outweigh.

    Products of terms from different homes are unknown, and so those with the common terms would not
    fit together. What is left is positive definite, and its targets are set to match.
    """
    belief, age = group.experts[k.JOINT].belief, int(group.common.age[0])
    crossing, shared = k.CROSS_TERMS * len(names), len(term_keys(plan, k.JOINT, names)[0])
    scale = min(AGE / max(age, 1), 1.0) if age < 2 * MEMORY else AGE / (2 * MEMORY)
    belief.shared_sums[:crossing, crossing:] = belief.own_sums[:, :, :shared] = 0.0
    belief.shared_sums[:] *= scale
    belief.own_sums[:] *= scale
    own = belief.own_sums[:, :-1, shared:-1]
    belief.own_sums[:, -1, :shared] = belief.coefficients[:, :shared] @ _whole(belief.shared_sums)
    belief.own_sums[:, :-1, -1] = (_whole(own) @ belief.coefficients[:, shared:, None])[..., 0]
    group.common.age[0] = min(age, AGE)


def correlate(group: k.Group, names: list[Name], homes: Sequence[list[Name]]) -> None:
    """Correlations within a home stay. Those between homes come from the recent errors."""
    errors = group.district.ties.surprises[:, group.offset :][:, : len(names)] - float(CALM)
    errors /= np.linalg.norm(errors, axis=0) + 1e-9
    recent = 0.9 * errors.T @ errors + 0.1 * np.eye(len(names))
    home = np.array([[name in own for own in homes] for name in names])
    together: Mask = (home @ home.T) | np.eye(len(names), dtype=bool)
    whitening = _power(recent * together, -0.5)
    for expert in group.experts:
        turn = _power(expert.belief.correlation, 0.5) @ whitening
        between = turn @ recent @ turn.T
        if np.isfinite(between).all():
            expert.belief.correlation[~together] = ((between + between.T) / 2)[~together]


def recount(ties: k.Ties) -> None:
    """The guides' products, from the swings that are on record."""
    swings = ties.swings[ties.swings.any(axis=1)].astype(float)
    ties.products[:] = swings.T @ swings / max(len(swings), 1)
    ties.age[0] = min(ties.age[0], 2 * STRIDE * len(swings))


def _whole(upper: Floats) -> Floats:
    return np.triu(upper) + np.triu(upper, 1).swapaxes(-1, -2)


def _power(matrix: Floats, power: float) -> Floats:
    sizes, directions = np.linalg.eigh(np.nan_to_num(matrix))
    result: Floats = directions * np.maximum(sizes, 1e-15) ** power @ directions.T
    return result
