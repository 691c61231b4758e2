"""Carrying what a group has learned into new arrays, as series, regressors and periods change."""

from collections.abc import Sequence

import numpy as np

from ..._kernels.auto import state as k
from ..._types import Name
from ..carrying import Axes, carry, carry_by
from .plan import Plan, terms


def carry_group(
    new: k.Group, plan: Plan, names: list[Name], old: k.Group, before: Plan, was: list[Name]
) -> None:
    def bins(of: Plan) -> list[Name]:
        return [(s, b) for s, count in zip(of.seasons, of.bins, strict=True) for b in range(count)]

    series, seasons = (names, was), (plan.seasons, before.seasons)
    special: dict[str, Sequence[Sequence[Name]]] = dict.fromkeys(
        ("pending", "seasonal", "residual"), seasons
    )
    special["profiles"] = bins(plan), bins(before)
    special["resting"] = (
        bins(plan)[: len(new.series.resting)],
        bins(before)[: len(old.series.resting)],
    )
    for name, array in new.series._asdict().items():
        axes: Axes = {0: special[name]} if name in special else {}
        carry(array, getattr(old.series, name), {**axes, array.ndim - 1: series})
    for array, source in zip(new.common, old.common, strict=True):
        carry(array, source, {0: seasons} if array is new.common.pending_bins else {})
    for array, source in zip(new.tether, old.tether, strict=True):
        carry_by(array, names, source, was)
    for array, source in zip(new.slow, old.slow, strict=True):
        carry(array, source, {0: series})
    _slacken(new, names, old, was)
    for kind, (expert, earlier) in enumerate(zip(new.experts, old.experts, strict=True)):
        belief, known = expert.belief, earlier.belief
        blocks = range(len(belief.mean))
        states = tuple([(block, name) for block in blocks for name in group] for group in series)
        keys = _term_keys(plan, kind, names), _term_keys(before, kind, was)
        shared, own = (tuple(pair[part] for pair in keys) for part in (0, 1))
        columns = tuple(pair[0] + pair[1] for pair in keys)
        with_target = [tuple([*key, "target"] for key in pair) for pair in (own, columns)]
        layouts: dict[str, Axes] = {
            "mean": {1: series},
            "shadow": {1: series},
            "free": {1: series},
            "covariance": {0: states, 1: states},
            "correlation": {0: series, 1: series},
            "slow": {0: series},
            "fast": {0: series},
            "common": {},
            "shared_sums": {0: shared, 1: shared},
            "own_sums": {0: series, 1: with_target[0], 2: with_target[1]},
            "coefficients": {0: series, 1: columns},
        }
        for name, axes in layouts.items():
            carry(getattr(belief, name), getattr(known, name), axes)


def _slacken(new: k.Group, names: list[Name], old: k.Group, was: list[Name]) -> None:
    """A neighbour that has left pulls on as it last did, so that no fill jumps."""
    left = [place for place, name in enumerate(was) if name not in names]
    pull = np.zeros(len(names))
    carry_by(pull, names, old.tether.slopes[:, left] @ old.series.accepted[left], was)
    new.tether.slack[:] += pull
    new.slow.paces["pull"] -= pull * new.slow.paces["started"]


def _term_keys(plan: Plan, kind: int, names: Sequence[Name]) -> tuple[list[Name], list[Name]]:
    _, shared, own = terms(plan, kind)
    crossing = [(term.key, name) for term in shared[: k.CROSS_TERMS] for name in names]
    return crossing + [(term.key,) for term in shared[k.CROSS_TERMS :]], [(t.key,) for t in own]
