"""Carrying what a group has learned into new arrays, as series, regressors and periods change."""

import collections
from collections.abc import Sequence

import numpy as np

from .._state.carrying import Axes, carry, carry_by
from .._types import Name
from . import merging
from .kernels import state as k
from .layout import packed, unpacked
from .plan import DISTRICT, Plan, term_keys


def carry_groups(
    groups: Sequence[k.Group], plan: Plan, old: Sequence[k.Group], before: Plan
) -> None:
    """A group takes from each one that a member comes from, and last from where most do."""
    for group, names, homes in zip(
        groups, plan.groups, _homes(plan.groups, before.groups), strict=True
    ):
        for home in homes:
            _carry_group(group, plan, names, old[home], before, before.groups[home])
        if len(homes) > 1:
            merging.loosen(group, plan, names)
    districts, earlier = plan.districts, before.districts
    for index, homes in enumerate(_homes(districts, earlier)):
        members, names = groups[index * DISTRICT :][:DISTRICT], districts[index]
        for home in homes:
            ties = old[home * DISTRICT].district.ties
            _carry_district(members, plan, names, ties, before, earlier[home])
        if len(homes) > 1:
            merging.recount(members[0].district.ties)
    for group, names, homes in zip(
        groups, plan.groups, _homes(plan.groups, before.groups), strict=True
    ):
        if len(homes) > 1:
            merging.correlate(group, names, [before.groups[home] for home in homes])


def _homes(parts: list[list[Name]], before: list[list[Name]]) -> list[list[int]]:
    """For each part, the earlier ones that its names come from. The largest share is last."""
    homes = {name: index for index, part in enumerate(before) for name in part}
    counts = [collections.Counter(homes[name] for name in part if name in homes) for part in parts]
    return [[home for home, _ in reversed(own.most_common())] for own in counts]


def _carry_district(
    groups: Sequence[k.Group],
    plan: Plan,
    names: list[Name],
    old: k.Ties,
    before: Plan,
    was: list[Name],
) -> None:
    def channels(of: Plan, series: list[Name]) -> list[Name]:
        return [(period, name) for period in (None, *of.seasons[:1]) for name in series]

    new, series = groups[0].district.ties, (names, was)
    keys = channels(plan, names), channels(before, was)
    layouts: dict[str, Axes] = {
        "means": {0: keys},
        "last": {0: keys},
        "products": {0: keys, 1: keys},
        "slopes": {0: keys, 1: series},
        "surprises": {1: series},
        "swings": {1: keys},
        "lagged": {1: series},
    }
    for name, array in new._asdict().items():
        if array.size and getattr(old, name).size:
            carry(array, getattr(old, name), layouts.get(name, {}))
    if not old.lagged.size:
        new.lagged[:] = new.last[: len(names)]
    # A guide that has left pulls on as it last did, so that no fill jumps.
    staying, pull = set(keys[0]), np.zeros(len(names))
    left = [place for place, key in enumerate(keys[1]) if key not in staying]
    carry_by(pull, names, old.last[left] @ old.slopes[left], was)
    for group in groups:
        group.series.slack[:] += pull[group.offset :][: group.members.size]
        for own, leader in zip(names[group.offset :], group.series.leader, strict=False):
            if leader["lag"] and own in was:
                followed = was[int(leader["place"])]
                leader["lag"] *= followed in names
                leader["place"] = names.index(followed) if leader["lag"] else 0


def _carry_group(
    new: k.Group, plan: Plan, names: list[Name], old: k.Group, before: Plan, was: list[Name]
) -> None:
    def bins(of: Plan) -> list[Name]:
        return [(s, b) for s, count in zip(of.seasons, of.bins, strict=True) for b in range(count)]

    series, seasons = (names, was), (plan.seasons, before.seasons)
    special: dict[str, Sequence[Sequence[Name]]] = dict.fromkeys(
        ("pending", "seasonal", "residual", "centres"), seasons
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
    for array, source in zip(new.slow + new.stages, old.slow + old.stages, strict=True):
        carry(array, source, {0: series})
    _slacken(new, names, old, was)
    for kind, (expert, earlier) in enumerate(zip(new.experts, old.experts, strict=True)):
        belief, known = expert.belief, earlier.belief
        blocks = range(len(belief.mean))
        states = tuple([(block, name) for block in blocks for name in group] for group in series)
        keys = term_keys(plan, kind, names), term_keys(before, kind, was)
        shared, own = (tuple(pair[part] for pair in keys) for part in (0, 1))
        columns = tuple(pair[0] + pair[1] for pair in keys)
        with_target = [tuple([*key, "target"] for key in pair) for pair in (own, columns)]
        layouts: dict[str, Axes] = {
            "mean": {1: series},
            "shadow": {1: series},
            "free": {1: series},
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
        covariance = unpacked(belief.covariance)
        carry(covariance, unpacked(known.covariance), {0: states, 1: states})
        belief.covariance[:] = packed(covariance)


def _slacken(new: k.Group, names: list[Name], old: k.Group, was: list[Name]) -> None:
    """A neighbour that has left pulls on as it last did, so that no fill jumps."""
    left = [place for place, name in enumerate(was) if name not in names]
    pull = np.zeros(len(names))
    carry_by(pull, names, old.tether.slopes[:, left] @ old.series.accepted[left], was)
    new.tether.slack[:] += pull
    new.slow.paces["pull"] -= pull * new.slow.paces["started"]
