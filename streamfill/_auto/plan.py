"""What decides the shape of `Auto`: its groups of series, its seasons, and each expert's terms."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _parts
from .._time.cycles import with_week
from .._types import Name
from .kernels import state as k

GROUP, LONE_GROUP = 20, 30  # series that are modelled together; more, if they are all there are
DISTRICT = 4  # groups whose series may guide each other
MAX_BINS = 512  # of a seasonal profile; a longer period has wider bins


class Plan(NamedTuple):
    """All that decides the shapes of the arrays."""

    groups: list[list[Name]]
    features: list[Name]
    periods: list[float]
    led: bool = False  # whether any series has had a leader

    @property
    def districts(self) -> list[list[Name]]:
        starts = range(0, len(self.groups), DISTRICT)
        return [[*itertools.chain(*self.groups[start : start + DISTRICT])] for start in starts]

    @property
    def seasons(self) -> list[float]:
        return self.periods if _parts.MUTED[_parts.WEEK] else with_week(self.periods)

    @property
    def bins(self) -> list[int]:
        return [min(round(period), MAX_BINS) for period in self.seasons]


class Term(NamedTuple):
    key: Name
    prior: float
    plus: int = -1
    minus: int = -1
    signal: int = -1
    scale: int = k.AS_GIVEN


def regroup(groups: list[list[Name]], series: list[Name]) -> list[list[Name]]:
    """Series keep their groups. Newcomers fill those up, and then share new ones evenly."""
    wanted = set(series)
    groups = [kept for group in groups if (kept := [name for name in group if name in wanted])]
    placed = {name for group in groups for name in group}
    new = [name for name in series if name not in placed]
    room = LONE_GROUP if len(series) <= LONE_GROUP and len(groups) <= 1 else GROUP
    for group in groups:
        taken = max(room - len(group), 0)
        group += new[:taken]
        new = new[taken:]
    count = -(-len(new) // room)
    cuts = [len(new) * part // max(count, 1) for part in range(count + 1)]
    return groups + [new[start:stop] for start, stop in itertools.pairwise(cuts)]


def terms(plan: Plan, kind: int) -> tuple[int, list[Term], list[Term]]:
    """An expert's lags, the terms that its equations share, and each equation's own."""
    if kind == k.WALK:
        return 1, [], []
    lags = 4 if kind == k.OWN else 3
    recent = [Term("change", 1.0, 0, 1), Term("fast", 0.3, 0, lags), Term("slow", 0.3, 0, lags + 1)]
    own = [Term(("change", lag), 1.0, lag, lag + 1) for lag in range(1, lags - 1)]
    common = [Term("drift", 0.02, signal=0, scale=k.BY_NOISE)]
    for index, period in enumerate(plan.seasons):
        row, main = 1 + index * k.SEASON_SIGNALS, index == 0
        own.append(Term((period, "change"), 0.5 if main else 0.3, signal=row + k.SEASON_CHANGE))
        if main or kind == k.OWN:
            own.append(Term((period, "level"), 0.1, 0, signal=row + k.SEASON_LEVEL))
        if main:
            own.append(Term((period, "last"), 0.2, signal=row + k.SEASON_LAST_CHANGE))
        if main and kind == k.OWN:
            own.append(Term((period, "swing"), 0.1, signal=row + k.SEASON_SWING))
        waves = min(2 * k.HARMONICS, 2 * int(period / 2)) if period in plan.periods else 0
        for wave in range(waves):
            common.append(
                Term((period, wave), 0.2, -1, -1, row + k.SEASON_WAVES + wave, k.BY_NOISE)
            )
    for index, name in enumerate(plan.features):
        row = 1 + len(plan.seasons) * k.SEASON_SIGNALS + index * k.REGRESSOR_SIGNALS
        for part, prior in enumerate((0.5, 0.2, 0.2)):
            common.append(Term(("x", name, part), prior, signal=row + part, scale=index))
    if plan.led and kind == k.OWN:
        row = 1 + len(plan.seasons) * k.SEASON_SIGNALS + len(plan.features) * k.REGRESSOR_SIGNALS
        own += [
            Term(("leader", part), 1.0, signal=row + part, scale=k.BY_LEADER) for part in (0, 1)
        ]
    return (lags, recent + common, own) if kind == k.JOINT else (lags, [], recent + common + own)


def design_of(plan: Plan, kind: int) -> k.Design:
    lags, shared, own = terms(plan, kind)
    return k.Design(
        kind=kind,
        lags=lags,
        individual=(0.3, 0.5, 0.0)[kind],
        terms=np.array([term[2:] for term in shared + own], np.int64).reshape(-1, 4),
        prior=np.array([term.prior for term in shared + own], float),
        cross_prior=np.array([0.1, 0.1, 0.05]),
        shared_terms=len(shared),
    )


def sizes(design: k.Design, p: int) -> tuple[int, int, int]:
    """m, s and k: blocks of the state, shared columns and own terms."""
    shared = design.shared_terms and design.shared_terms + k.CROSS_TERMS * (p - 1)
    blocks = 1 if design.kind == k.WALK else design.lags + 2
    return blocks, shared, len(design.terms) - design.shared_terms


def term_keys(plan: Plan, kind: int, names: Sequence[Name]) -> tuple[list[Name], list[Name]]:
    _, shared, own = terms(plan, kind)
    crossing = [(term.key, name) for term in shared[: k.CROSS_TERMS] for name in names]
    return crossing + [(term.key,) for term in shared[k.CROSS_TERMS :]], [(t.key,) for t in own]
