"""Allocating `Auto`'s arrays, and saying which of them are saved."""

import functools
from collections.abc import Iterator

import numpy as np

from ..._kernels.auto import state as k
from ..._kernels.auto.slow import TERMS
from ..._kernels.compiler import Many
from ..._kernels.records import as_numbers, new_records
from ..._types import Array, Index, Ints, Mask, Part
from .plan import Plan, design_of, sizes

_ROUGH = "lonely", "surprise", "exposed", "doubt", "awake", "restless"  # need few digits


def new_calendar(plan: Plan) -> k.Calendar:
    rates = [0.1 if index == 0 else 0.3 for index in range(len(plan.seasons))]
    starts = np.cumsum([0, *plan.bins], dtype=np.int64)
    return k.Calendar(np.array(plan.seasons, float), np.array(rates, float), starts)


def new_group(plan: Plan, index: int, places: list[int]) -> k.Group:
    p, seasons, features = len(places), len(plan.seasons), len(plan.features)
    arrays: dict[str, Array] = (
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


def learned_arrays(group: k.Group) -> Iterator[Part]:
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
            part: Index = ...
            if name in ("covariance", "correlation", "shared_sums"):
                part = _upper(*array.shape)
            elif name == "coefficients":
                part = ~slow
            elif name == "own_sums":
                part = (slice(None), _upper(*array.shape[1:], len(expert.belief.shared_sums)))
            yield f"{kind}.{name}", array, part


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
    designs = [design_of(plan, kind) for kind in range(k.EXPERTS)]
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
    blocks, shared, own = sizes(design, p)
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


def _integers(shape: int | tuple[int, ...]) -> Ints:
    return np.zeros(shape, np.int64)
