"""Version 4 names the fields of its records, and saves `Auto` by districts and their parts."""

import math
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ..._types import Array, Json

Named: TypeAlias = Iterator[tuple[str, Array]]

_FIELDS = {
    "Traits": "kind latest run leapt stuck refused silence last gap count move repeats longest "
    "rested offset trend rate detrended reached fell_from rises falls jumps crossings distinct "
    "spacing recurring regular adjacent slow",
    "End": "value near exact broken",
    "Alarm": "count usual drift jump_limit drift_limit jump_cap drift_cap peak calm faulty raised",
    "Score": "last half model trials",
    "Span": "started count spacing z pull profile move pull_move above_fast above_slow "
    "pull_above_slow unexplained power echo error usual widening",
}
_LEVELS = [f"level {rate}" for rate in (1, 0.25, 0.05, 0.01, 0.002)]
_CANDIDATES = [
    "walk",
    "own",
    "joint",
    "neighbours usual",
    "neighbours last",
    *_LEVELS,
    "last",
    "week",
]
# By part, the arrays by series that only move. One that has changed its name is "old>new".
_MOVED = {
    "inputs.screen": "anchor base unit last accepted seen lived gap low high movement resolution "
    "strikes>outlier_run before left lasting leap whispers>tiny_changes",
    "inputs.seasons": "profiles centres pending residual seasonal>past",
    "inputs.rests": "resting>floors awake restless",
    "company": "lonely surprise exposed",
    "corrector": "echoes",
    "guard": "held drifted>before doubt>thrown",
}
_COMMON = {
    "calendar": "clock phases",
    "regressors": "feature_value feature_origin feature_scale feature_past>past",
    "search": "search>steps history",
}


def upgrade(header: Json, old: dict[str, Array]) -> dict[str, Array]:
    fields = {name: listed.split() for name, listed in _FIELDS.items()}
    header["axes"] = fields | {"slot": list(range(32)), "candidate": _CANDIDATES} | header["axes"]
    if "series.states" in old:  # only the slots in use were saved
        kind, distinct = old["series.traits"][:, :1], old["series.traits"][:, 24:25]
        used = (np.arange(32) < distinct) & ((distinct <= 6) | (kind == 3))  # few, or told
        old["series.states"] = _spread(old["series.states"], used)
    if header["model"] != "Auto":
        return old
    new = {name: array for name, array in old.items() if name.startswith(("series.", "review"))}
    new |= {after: old[before] for before, after in _moves(_COMMON) if before in old}
    for first in range(0, count := len(header["plan"]["groups"]), 4):
        district = _District(old, range(first, min(first + 4, count)))
        new |= {f"{first // 4}.{name}": array for name, array in district.parts()}
    return new


def _moves(parts: dict[str, str]) -> Iterator[tuple[str, str]]:
    for part, names in parts.items():
        yield from ((n.split(">")[0], f"{part}.{n.split('>')[-1]}") for n in names.split())


def _spread(items: Array, mask: Array) -> Array:
    whole = np.zeros(mask.shape + items.shape[1:], items.dtype)
    whole[mask] = items
    return whole


def _upper(matrices: Array) -> Array:
    rows, columns = np.triu_indices(matrices.shape[-2], 0, matrices.shape[-1])
    return matrices[..., rows, columns]


class _District:
    """Version 3 kept all by group, but for the `ties` in a district's first."""

    def __init__(self, old: dict[str, Array], groups: range) -> None:
        self.groups = [
            {name.partition(".")[2]: a for name, a in old.items() if name.startswith(f"{group}.")}
            for group in groups
        ]
        self.first, self.slow = self.groups[0], self.all("slow") != 0

    def all(self, name: str, axis: int = -1) -> Array:
        return np.concatenate([group[name] for group in self.groups], axis)

    def by_blocks(self, name: str) -> Array:
        sizes = [len(group[name]) for group in self.groups]
        homes = np.repeat(range(len(sizes)), sizes)
        return _spread(
            np.concatenate([g[name].ravel() for g in self.groups]), homes == np.c_[homes]
        )

    def parts(self) -> Named:
        yield from (
            (after, self.all(before)) for before, after in _moves(_MOVED) if before in self.first
        )
        yield "inputs.screen.completed", self.all("course", 0)[:, 0]
        yield "inputs.seasons.pending_bins", self.first["pending_bins"]
        yield "guard.scores", self.all("scores", 2)
        if "resting" in self.first:
            yield "inputs.rests.passed", np.full(len(self.first["resting"]), 3, np.uint8)
        yield "company.absence", np.concatenate([g["absence"] + 0 * g["gap"] for g in self.groups])
        for part in self.filters, self.own_and_levels, self.scores, self.calibration:
            yield from part()
        if "tether.slopes" in self.first:
            yield from self.neighbours()
        if "ties.age" in self.first:
            yield from self.corrector()
            yield from self.leaders()

    def filters(self) -> Named:
        for index, old in enumerate(self.groups):
            walk, joint, p = (
                f"candidates.walk.groups.{index}.",
                f"candidates.joint.groups.{index}.",
                len(old["gap"]),
            )
            for expert, path in ("0.", walk), ("2.", joint + "filter."):
                for name in "mean", "correlation", "slow", "fast", "common":
                    yield path + name, old[expert + name]
                yield path + "age", old["age"]
                yield path + "together", 1.0 * old["age"]
                yield path + "held_out", np.stack([old[expert + "shadow"], old[expert + "free"]])
                uncertain = old[expert + "uncertain"] != 0
                covariance = _spread(
                    old[expert + "covariance"], np.triu(np.outer(uncertain, uncertain))
                )
                yield path + "covariance", _upper(covariance[: 4 * p, : 4 * p])
            shared, width = (
                math.isqrt(2 * old["2.shared_sums"].size),
                old["2.coefficients"].shape[1],
            )
            kept = np.c_[np.ones((width - shared + 1, shared)), np.tri(width - shared + 1).T] > 0
            yield joint + "shared_sums", old["2.shared_sums"]
            yield joint + "own_sums", np.moveaxis(_spread(old["2.own_sums"].T, kept), -1, 0)
            yield joint + "coefficients", _spread(old["2.coefficients"], old["slow"] == 0)

    def own_and_levels(self) -> Named:
        """Of `own`, only what the next version takes from it."""
        yield "candidates.own.noise", self.all("1.slow")
        yield "candidates.own.sums", self.all("1.own_sums", 0)[:, :-1]
        yield "candidates.own.coefficients", _spread(self.all("1.coefficients", 0), ~self.slow)
        z, then, _, slope, scatter, spans, belief = self.all("course", 0).T
        shape = np.nan_to_num(self.all("seasonal")[:1, 0] - self.all("centres")[:1]).sum(axis=0)
        now, before = self.all("levels")
        now, before = np.vstack([z - shape, now, z]), np.vstack([before[0], before, then])
        yield "candidates.levels.levels", np.stack([now, before, now, now])
        named = {"slope": slope, "scatter": scatter, "spans": spans, "drift": belief * slope}
        yield from ((f"candidates.levels.{name}", array) for name, array in named.items())

    def scores(self) -> Named:
        """What counted in a stack gets the error that gives it about the same weight."""
        classes, n = [0, 1, 2, 3, 4, 4], len(self.slow)
        errors = np.zeros((2, 6, n, len(_CANDIDATES)))
        errors[..., :3] = self.all("errors")[:, classes].swapaxes(2, 3)
        errors[:, 0, :, :3] *= np.exp(-self.all("favour").swapaxes(1, 2) / 25)
        errors[0, ..., 1] = errors[..., 1].max(axis=0)  # it no longer heeds the rest of the tick
        best = errors[..., :3].min(axis=-1)
        if "stages.weights" in self.first:
            weights = self.all("stages.weights", 0).swapaxes(0, 1).clip(None, 0.9)
            ratios = np.where(weights > 0.15, ((1 - weights) / weights) ** 0.16, 0.0)
            errors[0, 2:, :, [10, 3, 4, 9, 11]] = np.moveaxis(
                best[0, 2:, :, None] * ratios[[0, 1, 1, 1], :, 3:], -1, 0
            )
            errors[1, 1:, :, 6:11] = (
                best[1, 1:, :, None] * ratios[[2, 2, 3, 3, 3]][..., [0, 1, 2, 3, 6]]
            )
        if "tether_errors" in self.first:
            tether, known = self.all("tether_errors")[:, 0], errors[0, ..., 4]
            known[:] = np.where((known == 0) | ((tether > 0) & (tether < known)), tether, known)
        trials = self.all("trials")[:, classes] * np.c_[[0.1, 0.5, 0.25, 0.125, 0.03, 0.005]]
        yield "scores.errors", errors
        yield "scores.combined", best
        yield "scores.trials", np.minimum(trials, 12.0)

    def neighbours(self) -> Named:
        """A slow series keeps its tether's slopes, and so does any that had no guides."""
        path, slow, n = "candidates.neighbour_regression.", self.slow, len(self.slow)
        guided, last = (
            "ties.age" in self.first,
            np.r_[self.all("accepted"), np.nan_to_num(self.all("seasonal")[:1, 0].ravel())],
        )
        last = self.first["ties.last"] if guided else last
        slopes = np.pad(self.by_blocks("tether.slopes").T, [(0, len(last) - n), (0, 0)])
        spans = _spread(self.all("slow.paces", 0), slow)
        slack = np.where(slow, spans[:, 3] - spans[:, 4], self.all("tether.slack"))
        if guided:
            slopes, slack = (
                np.where(slow, slopes, self.first["ties.slopes"]),
                np.where(slow, slack, self.all("slack")),
            )
            yield from (
                (path + name, self.first[f"ties.{name}"]) for name in ("age", "means", "products")
            )
        yield path + "last", last
        yield path + "slopes", slopes
        yield path + "positions", np.zeros((2, 2, n)) + last @ slopes + slack
        starts = self.by_blocks("tether.starts")
        yield path + "spans", slow * self.all("tether.spans")
        yield path + "starts", np.c_[slow] * np.where(starts, starts, last[:n])
        yield path + "crosses", np.c_[slow] * self.by_blocks("tether.products")
        yield path + "squares", np.c_[slow] * self.by_blocks("tether.squares")
        spans[:, 4] = spans[:, 3]  # where the neighbours put a series is now its last reading
        yield "multirate.started", 1.0 * slow
        yield "multirate.spans", spans
        yield "multirate.sums", _upper(_spread(self.all("slow.sums", 0), slow))
        yield "multirate.coefficients", _spread(self.all("slow.coefficients", 0), slow)

    def calibration(self) -> Named:
        scales = self.all("widening")
        if self.slow.any():
            scales[:, self.slow] = self.all("slow.paces", 0)[:, -1]
        yield "calibration.scales", scales
        yield (
            "calibration.deep_scales",
            np.mean([group["gap_widening"] for group in self.groups], axis=0),
        )
        yield "calibration.gaps_ended", self.first["gaps_ended"]
        if "tails" in self.first:
            depths = np.c_[:3], [[0, 1, 2, 2], [0, 1, 2, 2], [0, 1, 1, 2]]
            yield "calibration.own", self.all("tails").reshape(3, 8, -1).swapaxes(1, 2)
            yield "calibration.shared", self.first["ties.tails"][depths].reshape(3, 4, 8)
            yield "calibration.tried", self.first["ties.tried"][depths]

    def corrector(self) -> Named:
        """Each old input goes to the new one that is nearest to it."""
        seasonal = len(self.first["seasonal"]) > 0
        nearest = [0, 1, 2, 12, 10, None if seasonal else 6, 3, 4, 9 if seasonal else None]
        nearest += [5 if seasonal else None, 11, None, *range(13, 35)]
        turn = np.tile(np.equal(np.c_[nearest], range(35)), (2, 1, 1)).astype(float)
        turn[0, 1] = turn[0, 2]  # in a fill, the old `own` was nearer to `joint`
        old, power = self.first, self.first["ties.power"]
        yield "corrector.layer", turn[:, :18, :19].swapaxes(1, 2) @ old["ties.layer"]
        yield "corrector.head", (old["ties.head"] @ turn)[:, 0]
        yield "corrector.own_heads", self.all("stages.heads", 0).swapaxes(0, 1) @ turn
        for name, powers in ("head", power[:, :34]), ("layer", power[:, 34:]):
            moved = (powers[:, None] @ turn[:, : powers.shape[1], : powers.shape[1] + 1])[:, 0]
            yield (
                f"corrector.{name}_power",
                np.where(moved, moved, powers.max(axis=1, keepdims=True)),
            )
        yield "corrector.age", old["ties.age"]
        yield "corrector.shrinkage", old["ties.say"]
        yield "corrector.earlier", self.all("1.mean")[1]

    def leaders(self) -> Named:
        swings = self.first["ties.swings"][:, : len(self.slow)]
        yield "moves.changes", swings - np.roll(swings, 1, axis=0)
        yield from (
            (f"inputs.leaders.{n}", self.first[f"ties.{n}"]) for n in ("surprises", "lagged")
        )
        if "leader" in self.first:
            place, lag, mean, _, then = self.all("leader", 0).T
            yield (
                "inputs.leaders.lags",
                (np.c_[lag] * (np.c_[place] == range(len(lag)))).astype(np.uint8),
            )
            yield "inputs.leaders.mean", mean
            yield "inputs.leaders.then", then
