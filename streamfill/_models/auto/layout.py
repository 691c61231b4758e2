"""Allocating `Auto`'s arrays, and carrying them over as series, regressors and periods change."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.auto import state as k
from ..._kernels.auto.slow import TERMS
from ..._kernels.pinned import Many
from ..._kernels.records import as_numbers, new_records
from ..._types import Name
from ..carrying import carry, carry_by
from ..cycles import with_week

GROUP, LONE_GROUP = 20, 30  # series that are modelled together; more, if they are all there are
MAX_BINS = 512  # of a seasonal profile; a longer period has wider bins
_ROUGH = "lonely", "surprise", "exposed", "doubt", "awake", "restless"  # need few digits


class Plan(NamedTuple):
    """All that decides the shapes of the arrays."""

    groups: list[list[Name]]
    features: list[Name]
    periods: list[float]

    @property
    def seasons(self) -> list[float]:
        return with_week(self.periods)

    @property
    def bins(self) -> list[int]:
        return [min(round(period), MAX_BINS) for period in self.seasons]


class Term(NamedTuple):
    key: Any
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
    return (lags, recent + common, own) if kind == k.JOINT else (lags, [], recent + common + own)


def new_calendar(plan: Plan) -> k.Calendar:
    rates = [0.1 if index == 0 else 0.3 for index in range(len(plan.seasons))]
    starts = np.cumsum([0, *plan.bins], dtype=np.int64)
    return k.Calendar(np.array(plan.seasons, float), np.array(rates, float), starts)


def new_group(plan: Plan, index: int, places: list[int]) -> k.Group:
    p, seasons, features = len(places), len(plan.seasons), len(plan.features)
    arrays: dict[str, Any] = (
        {name: np.zeros(p) for name in k.Series._fields}
        | {name: np.full(p, np.nan) for name in ("anchor", "last")}
        | {name: np.zeros(p, np.float32) for name in _ROUGH}
        | {name: np.ones(p) for name in ("high", "movement", "resolution")}
        | {
            "errors": np.ones((2, k.EXPERT_CLASSES, k.EXPERTS, p), np.float32),
            "trials": np.zeros((2, k.EXPERT_CLASSES, p), np.float32),
            "tether_errors": np.zeros((k.GAP_CLASSES, 2, p), np.float32),
            "scores": new_records(k.Score, (2, k.GAP_CLASSES + 1, p), np.float32),
            "recent": np.zeros((2, p), np.float32),
            "held": np.full((2, p), np.nan),
            "residual": np.zeros((seasons, p), np.float32),
            "resting": np.zeros((sum(plan.bins[:1]), p), np.uint8),
            "widening": np.zeros((2, p)),
            "favour": np.zeros((2, k.EXPERTS, p)),
            "profiles": np.full((sum(plan.bins), p), np.nan, np.float32),
            "pending": np.zeros((seasons, 2, 2, p)),
            "seasonal": np.full((seasons, 3, p), np.nan),
        }
    )
    series = k.Series(**arrays)
    common = k.Common(_integers(1), np.zeros(2), np.zeros(1), np.zeros(1), _integers((seasons, 2)))
    products, squares, slopes = (np.zeros((p, p), np.float32) for _ in range(3))
    tether = k.Tether(
        np.zeros((p, p)), products, squares, slopes, np.zeros(p, np.float32), np.zeros(p)
    )
    sums = np.zeros((p, TERMS, TERMS + 1), np.float32)
    slow = k.Slow(new_records(k.Pace, p), sums, np.zeros((p, TERMS)))
    designs, scratches, scratch = _workplace(p, tuple(plan.periods), features, index)
    beliefs = [_new_belief(design, p) for design in designs]
    experts = Many(map(k.Expert, designs, beliefs, scratches))
    return k.Group(
        np.array(places, np.int64), _integers(1), series, common, tether, slow, experts, scratch
    )


def carry_group(
    new: k.Group, plan: Plan, names: list[Name], old: k.Group, before: Plan, was: list[Name]
) -> None:
    def bins(of: Plan) -> list[Any]:
        return [(s, b) for s, count in zip(of.seasons, of.bins, strict=True) for b in range(count)]

    series, seasons = (names, was), (plan.seasons, before.seasons)
    special: dict[str, Any] = dict.fromkeys(("pending", "seasonal", "residual"), seasons)
    special["profiles"] = bins(plan), bins(before)
    special["resting"] = (
        bins(plan)[: len(new.series.resting)],
        bins(before)[: len(old.series.resting)],
    )
    for name, array in new.series._asdict().items():
        axes = {0: special[name]} if name in special else {}
        carry(array, getattr(old.series, name), axes | {array.ndim - 1: series})
    for array, source in zip(new.common, old.common, strict=True):
        carry(array, source, {0: seasons} if array is new.common.pending_bins else {})
    for array, source in zip(new.tether, old.tether, strict=True):
        carry_by(array, names, source, was)
    for array, source in zip(new.slow, old.slow, strict=True):
        carry(array, source, {0: series})
    _slacken(new, names, old, was)
    for kind, (expert, source) in enumerate(zip(new.experts, old.experts, strict=True)):
        belief, known = expert.belief, source.belief
        blocks = range(len(belief.mean))
        states = tuple([(block, name) for block in blocks for name in group] for group in series)
        keys = _term_keys(plan, kind, names), _term_keys(before, kind, was)
        shared, own = (tuple(pair[part] for pair in keys) for part in (0, 1))
        columns = tuple(pair[0] + pair[1] for pair in keys)
        with_target = [tuple([*key, "target"] for key in pair) for pair in (own, columns)]
        layouts: dict[str, Any] = {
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


def learned_arrays(group: k.Group) -> Iterator[tuple[str, Any, Any]]:
    """Each array that is saved, with the index of the part that is: of some, just a triangle.

    A series has either the experts' coefficients or those of a slow series, and the rest is zero.
    """
    for name, array in (group.series._asdict() | group.common._asdict()).items():
        yield name, as_numbers(array), ...
    for name, array in group.tether._asdict().items():
        yield f"tether.{name}", array, ...
    yield "slow", group.slow.paces["started"], ...
    slow = group.slow.paces["started"] != 0  # when restoring, the line above has just set it
    for name, array in group.slow._asdict().items():
        yield f"slow.{name}", as_numbers(array), slow
    for kind, expert in enumerate(group.experts):
        for name, array in expert.belief._asdict().items():
            part: Any = ...
            if name in ("covariance", "correlation", "shared_sums"):
                part = _upper(*array.shape)
            elif name == "coefficients":
                part = ~slow
            elif name == "own_sums":
                part = (slice(None), _upper(*array.shape[1:], len(expert.belief.shared_sums)))
            yield f"{kind}.{name}", array, part


@functools.lru_cache(maxsize=256)
def _upper(rows: int, columns: int, whole: int = 0) -> Any:
    """A mask of the first `whole` columns, and of the upper triangle of the rest."""
    row, column = np.ogrid[:rows, :columns]
    return (column < whole) | (column - whole >= row)


def _term_keys(plan: Plan, kind: int, names: Sequence[Name]) -> tuple[list[Any], list[Any]]:
    _, shared, own = terms(plan, kind)
    crossing = [(term.key, name) for term in shared[: k.CROSS_TERMS] for name in names]
    return crossing + [(term.key,) for term in shared[k.CROSS_TERMS :]], [(t.key,) for t in own]


def _design(plan: Plan, kind: int) -> k.Design:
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


def _sizes(design: k.Design, p: int) -> tuple[int, int, int]:
    """m, s and k: blocks of the state, shared columns and own terms."""
    shared = design.shared_terms and design.shared_terms + k.CROSS_TERMS * (p - 1)
    blocks = 1 if design.kind == k.WALK else design.lags + 2
    return blocks, shared, len(design.terms) - design.shared_terms


def _new_belief(design: k.Design, p: int) -> k.ExpertBelief:
    blocks, s, width = _sizes(design, p)
    return k.ExpertBelief(
        mean=np.zeros((blocks, p)),
        covariance=np.zeros((blocks * p, blocks * p)),
        correlation=np.eye(p),
        slow=np.ones(p),
        fast=np.ones(p),
        common=np.ones(1),
        shared_sums=np.zeros((s, s)),
        own_sums=np.zeros((p, width + 1, s + width + 1)),
        coefficients=np.zeros((p, s + width)),
        shadow=np.zeros((blocks, p)),
        free=np.zeros((blocks, p)),
    )


@functools.lru_cache(maxsize=128)
def _workplace(
    p: int, periods: tuple[float, ...], features: int, index: int
) -> tuple[list[k.Design], list[k.ExpertScratch], k.GroupScratch]:
    """Scratch is larger than the state, so the groups of one shape and index share it.

    That is safe because the kernels hold the interpreter lock, and check whose work they find.
    """
    plan = Plan([], list(range(features)), list(periods))
    designs = [_design(plan, kind) for kind in range(k.EXPERTS)]
    seasons = len(plan.seasons)
    scratch = k.GroupScratch(
        user=_integers(1),
        asked=np.zeros(p + features),
        signals=np.ones((1 + seasons * k.SEASON_SIGNALS + features * k.REGRESSOR_SIGNALS, p)),
        profile=np.zeros((seasons, p)),
        z=np.zeros(p),
        verdict=_integers(p),
        seen=_integers(1),
        weights=np.zeros((2, k.EXPERTS, p)),
        mixed=np.zeros((2, 2, p)),
        pooled=np.zeros((2, k.EXPERT_CLASSES, k.EXPERTS)),
        phase=_integers(1),
        deserted=np.zeros(p),
        depths=_integers((2, p)),
        pretended=np.zeros((2, k.EXPERTS, p)),
        around=np.zeros((2, 2, p)),
        terms=np.zeros(TERMS + 1),
        system=np.zeros((TERMS, TERMS + 1)),
        trust=np.zeros((2, p)),
        spare=np.zeros(p + k.EXPERTS),
    )
    return designs, [_expert_scratch(design, p) for design in designs], scratch


def _expert_scratch(design: k.Design, p: int) -> k.ExpertScratch:
    blocks, shared, own = _sizes(design, p)
    n, width, terms = blocks * p, shared + own, len(design.terms)
    return k.ExpertScratch(
        transition=np.zeros((n, p)),
        values=np.zeros((terms, p)),
        deviation=np.zeros(p),
        noise=np.zeros((p, p)),
        predicted=np.zeros((2, p)),
        estimated=np.zeros((2, p)),
        after=np.zeros((blocks + 1, p)),
        joint=np.zeros((n + p, n + p)),
        gathered=np.zeros((2, max(n + p, width + 1))),
        system=np.zeros((width, width + 1)),
        rows=_integers(n),
        observed=_integers(p),
        error=np.zeros(p),
        spread=np.zeros((p, p)),
        cross=np.zeros((p, n)),
        reach=np.ones(p),
        weight=np.zeros(p),
        target=np.zeros((p, p)),
        panel=np.zeros((p, 4 * p + n + 1)),
    )


def _integers(shape: Any) -> Any:
    return np.zeros(shape, np.int64)
