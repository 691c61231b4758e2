"""Allocating `Auto`'s arrays, and saying which of them are saved."""

import functools
import math
from collections.abc import Iterator, Mapping

import numpy as np

from .. import _parts
from .._jit import Many
from .._state.records import as_numbers, new_records
from .._types import Array, Floats, Index, Ints, Mask, Name, Part
from .kernels import corrector, guides, leaders
from .kernels import state as k
from .kernels.slow import TERMS
from .plan import DISTRICT, Plan, design_of, sizes

SURPRISES, SWINGS = 256, 400  # rows
PEAKED = 0.75, 0.87, 1.0, 1.0  # the quantiles of errors in a gap, over those of the first step
_ROUGH = "lonely", "surprise", "exposed", "doubt", "awake", "restless"  # need few digits


def new_calendar(plan: Plan) -> k.Calendar:
    rates = [0.1 if index == 0 else 0.3 for index in range(len(plan.seasons))]
    starts = np.cumsum([0, *plan.bins], dtype=np.int64)
    distinct = [
        all(own % other for other in plan.seasons[:i]) for i, own in enumerate(plan.seasons)
    ]
    periods = np.array(plan.seasons, float)
    longest = float(max(periods[distinct], default=np.inf))
    return k.Calendar(periods, np.array(rates, float), starts, np.array(distinct, float), longest)


def new_groups(plan: Plan, places: Mapping[Name, int]) -> list[k.Group]:
    groups = []
    for first in range(0, len(plan.groups), DISTRICT):
        members, offset = plan.groups[first : first + DISTRICT], 0
        district = _new_district(plan, len(members), sum(map(len, members)))
        for index, names in enumerate(members, first):
            groups.append(_new_group(plan, index, [places[n] for n in names], district, offset))
            offset += len(names)
    return groups


@functools.cache
def _first_layer() -> Floats:
    """Each unit has a mirror image, so that a feed's sign makes no difference."""
    # This generator's stream is the same in every version of NumPy.
    half = np.random.RandomState(0).normal(0, k.INPUTS**-0.5, (2, k.INPUTS, k.HIDDEN // 2))
    return np.dstack([half, np.where(np.c_[: k.INPUTS] < corrector.SIGNED, -half, half)])


def _new_district(plan: Plan, groups: int, n: int) -> k.District:
    channels, units = n * (2 if plan.seasons else 1), k.INPUTS + k.HIDDEN
    ties = k.Ties(
        age=_integers(1),
        means=np.zeros(channels),
        last=np.zeros(channels),
        products=np.zeros((channels, channels), np.float32),
        slopes=np.zeros((channels, n), np.float32),
        surprises=np.full((SURPRISES, n), leaders.CALM, np.uint8),
        swings=np.zeros((SWINGS * (len(plan.groups) > 1), channels), np.float32),
        lagged=np.zeros(((leaders.LONGEST_LAG + 1) * plan.led, n)),
        layer=_first_layer().astype(np.float32),
        head=np.zeros((2, 1, units), np.float32),
        power=np.full((2, units + k.INPUTS), 4.0, np.float32),
        say=np.zeros(2),
        tails=np.ones((k.FAR + 1, k.TAIL_CLASSES, 2, k.KNOTS), np.float32),
        tried=np.zeros((k.FAR + 1, k.TAIL_CLASSES)),
    )
    ties.tails[: k.FAR, 1:] *= PEAKED
    work = np.zeros((guides.GUIDES + 3, channels))
    return k.District(groups, ties, np.zeros((2, channels)), np.zeros((2, n)), work)


def _new_group(
    plan: Plan, index: int, places: list[int], district: k.District, offset: int
) -> k.Group:
    p, seasons, features = len(places), len(plan.seasons), len(plan.features)
    arrays: dict[str, Array] = (
        {name: np.zeros(p) for name in k.Series._fields}
        | {name: np.full(p, np.nan) for name in ("anchor", "last", "left")}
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
            "centres": np.full((seasons, p), np.nan),
            "slack": np.zeros((2, 2, p)),
            "echoes": np.zeros((2, p), np.float32),
            "tails": np.ones((k.FAR + 1, 2, k.KNOTS, p), np.float32),
            "course": new_records(k.Course, p),
            "levels": np.zeros((2, k.LEVELS, p)),
            "reach": np.zeros((2, k.REACHES, p), np.float32),
            "leader": new_records(k.Leader, p),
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
    designs, scratches, scratch = _workplace(p, tuple(plan.periods), features, plan.led, index)
    beliefs = [_new_belief(design, p) for design in designs]
    experts = Many(map(k.Expert, designs, beliefs, scratches))
    stages = k.Stages(
        sums=np.zeros((p, k.STACKS, k.CANDIDATES, k.CANDIDATES + 1), np.float32),
        weights=np.zeros((p, k.STACKS, k.CANDIDATES), np.float32),
        heads=np.zeros((p, 2, k.INPUTS + k.HIDDEN), np.float32),
    )
    learned = series, common, tether, slow, stages, district, offset, experts
    return k.Group(np.array(places, np.int64), _integers(1), *learned, scratch, _parts.MUTED)


def learned_arrays(group: k.Group) -> Iterator[Part]:
    """Each array that is saved, with the index of the part that is: of some, just a triangle.

    A series has either the experts' coefficients or those of a slow series, and the rest is zero.
    So are the rows of a covariance that no gap touches.
    """
    for name, array in (group.series._asdict() | group.common._asdict()).items():
        if name != "leader" or group.district.ties.lagged.size:
            yield name, as_numbers(array), ...
    for name, array in group.tether._asdict().items():
        yield f"tether.{name}", array, ...
    for name, array in group.stages._asdict().items():
        yield f"stages.{name}", array, (..., _upper(*array.shape[2:])) if name == "sums" else ...
    for name, array in group.district.ties._asdict().items() if not group.offset else ():
        yield f"ties.{name}", array, _upper(*array.shape) if name == "products" else ...
    yield "slow", group.slow.paces["started"], ...
    slow = group.slow.paces["started"] != 0  # when restoring, the line above has just set it
    for name, array in group.slow._asdict().items():
        yield f"slow.{name}", as_numbers(array), slow
    for kind, expert in enumerate(group.experts):
        for name, array in expert.belief._asdict().items():
            part: Index = ...
            if name == "covariance":
                uncertain = np.array(unpacked(array).any(axis=0), np.uint8)
                yield f"{kind}.uncertain", uncertain, ...  # which restoring sets, as above
                part = packed(np.outer(uncertain != 0, uncertain != 0))
            elif name in ("correlation", "shared_sums"):
                part = _upper(*array.shape)
            elif name == "coefficients":
                part = ~slow
            elif name == "own_sums":
                part = (slice(None), _upper(*array.shape[1:], len(expert.belief.shared_sums)))
            yield f"{kind}.{name}", array, part


def packed(symmetric: Array) -> Array:
    """As a belief keeps its covariance."""
    return symmetric[_upper(*symmetric.shape)][None]


def unpacked(triangle: Floats) -> Floats:
    size = math.isqrt(2 * triangle.size)
    symmetric = np.empty((size, size))
    symmetric[_upper(size, size)] = symmetric.T[_upper(size, size)] = triangle[0]
    return symmetric


@functools.lru_cache(maxsize=256)
def _upper(rows: int, columns: int, whole: int = 0) -> Mask:
    """A mask of the first `whole` columns, and of the upper triangle of the rest."""
    row, column = np.ogrid[:rows, :columns]
    mask: Mask = (column < whole) | (column - whole >= row)
    return mask


def _new_belief(design: k.Design, p: int) -> k.ExpertBelief:
    blocks, s, width = sizes(design, p)
    return k.ExpertBelief(
        mean=np.zeros((blocks, p)),
        covariance=packed(np.zeros((blocks * p, blocks * p))),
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
    p: int, periods: tuple[float, ...], features: int, led: bool, index: int
) -> tuple[list[k.Design], list[k.ExpertScratch], k.GroupScratch]:
    """Scratch is larger than the state, so the groups of one shape and index share it.

    That is safe because the kernels hold the interpreter lock, and check whose work they find.
    """
    plan = Plan([], list(range(features)), list(periods), led)
    designs = [design_of(plan, kind) for kind in range(k.EXPERTS)]
    seasons = len(plan.seasons)
    signals = 1 + seasons * k.SEASON_SIGNALS + features * k.REGRESSOR_SIGNALS
    scratch = k.GroupScratch(
        user=_integers(1),
        asked=np.zeros(p + features),
        signals=np.ones((signals + led * k.LEADER_SIGNALS, p)),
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
        refined=np.zeros((2, 2, p)),
        candidates=np.zeros((2, k.CANDIDATES + 1)),
        normal=np.zeros((k.CANDIDATES + 1, k.CANDIDATES + 1)),
        units=np.zeros((2, p, k.INPUTS + k.HIDDEN)),
        corrections=np.zeros((2, p)),
        blame=np.zeros((p, k.HIDDEN + 1)),
        gradient=np.zeros((k.INPUTS + 1, k.INPUTS + k.HIDDEN)),
        seasonal=np.zeros((seasons, 3, p)),
    )
    return designs, [_expert_scratch(design, p) for design in designs], scratch


def _expert_scratch(design: k.Design, p: int) -> k.ExpertScratch:
    blocks, shared, own = sizes(design, p)
    n, width, terms = blocks * p, shared + own, len(design.terms)
    return k.ExpertScratch(
        covariance=np.zeros((n, n)),
        transition=np.zeros((n, p)),
        values=np.zeros((terms, p)),
        deviation=np.zeros(p),
        noise=np.zeros((p, p)),
        predicted=np.zeros((2, p)),
        estimated=np.zeros((2, p)),
        after=np.zeros((blocks + 1, p)),
        fresh=np.zeros((p, n + p)),
        touched=np.zeros((n * (design.kind == k.JOINT), n + p)),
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


def _integers(shape: int | tuple[int, ...]) -> Ints:
    return np.zeros(shape, np.int64)
