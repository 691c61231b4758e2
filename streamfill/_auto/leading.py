"""Finding a series that leads another, in the errors of their recent forecasts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._types import Array
from .kernels import state as k
from .kernels.leaders import CALM, LONGEST_LAG
from .plan import DISTRICT

SHORTEST_LAG = 2  # the joint expert sees a lead of one step
EVIDENCE = 5.5  # standard errors, which chance reaches about once in ten million tries
WEAK = 0.2  # a slope, in the two series' usual moves, under which a leader may be replaced


class Lead(NamedTuple):
    first: int  # the district's first group
    follower: int  # places in the district
    leader: int
    lag: int


def find(groups: Sequence[k.Group], clock: int) -> list[Lead]:
    found = []
    for first in range(0, len(groups), DISTRICT):
        ring = groups[first].district.ties.surprises
        rows, n = ring.shape
        errors = ring.T.take(np.arange(clock, clock + rows) % rows, axis=1) - np.float32(CALM)
        evidence = _lagged_products(errors) ** 2 / (_lagged_products(errors**2) + 1.0)
        evidence.reshape(-1, n, n)[:, range(n), range(n)] = 0.0
        for follower in sorted(set((np.flatnonzero(evidence > EVIDENCE**2) % n).tolist())):
            start, leader = divmod(int(evidence[:, follower].argmax()), n)
            found.append(Lead(first, follower, leader, LONGEST_LAG - start))
    return found


def _lagged_products(errors: Array) -> Array:
    """From [series, rows] to [lags x leaders, followers], with the longest lag first."""
    later = errors[:, LONGEST_LAG:].T.copy()
    earlier = sliding_window_view(errors[:, :-SHORTEST_LAG], len(later), axis=1)
    products: Array = earlier.transpose(1, 0, 2).reshape(-1, len(later)) @ later
    return products


def follow(groups: Sequence[k.Group], lead: Lead) -> None:
    """A series has one leader, and keeps one that is of use."""
    (group, j), (other, i) = (
        _locate(groups, lead.first, at) for at in (lead.follower, lead.leader)
    )
    leader, belief = group.series.leader[j], group.experts[k.OWN].belief
    useful = abs(belief.coefficients[j, -k.LEADER_SIGNALS]) > WEAK * leader["scale"]
    if leader["lag"] and (useful or (leader["place"], leader["lag"]) == (lead.leader, lead.lag)):
        return
    leader["place"], leader["lag"] = lead.leader, lead.lag
    leader["mean"] = leader["then"] = other.experts[k.OWN].belief.mean[-1, i]
    leader["scale"] = np.sqrt(group.series.movement[j] / other.series.movement[i])
    terms = slice(-k.LEADER_SIGNALS - 1, -1)  # the target comes last
    belief.own_sums[j, terms] = belief.own_sums[j, :, terms] = 0.0
    belief.coefficients[j, -k.LEADER_SIGNALS :] = 0.0


def check(group: k.Group) -> None:
    """Raise ValueError for a restored leader that would lead the kernels outside their arrays."""
    leaders, (rows, n) = group.series.leader, group.district.ties.lagged.shape
    lags, places = leaders["lag"], leaders["place"]
    if not ((lags >= 0) & (lags < max(rows, 1)) & (places >= 0) & (places < n)).all():
        raise ValueError("its leaders are impossible")


def _locate(groups: Sequence[k.Group], first: int, place: int) -> tuple[k.Group, int]:
    group = [own for own in groups[first : first + DISTRICT] if own.offset <= place][-1]
    return group, place - group.offset
