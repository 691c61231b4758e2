"""Version 5 gives some parts of `Auto` other names, and its leaders to the joint autoregression.

Every model keeps the peaks of its scores in place of their tallies.
"""

import numpy as np

from ..._types import Array, Json
from ..schema import mirrored

_RENAMED = {
    "company.absence": "neighbours.usual_missing",
    "company.lonely": "neighbours.gap_absence",
    "company.": "neighbours.",
    "guard.thrown": "guard.contaminated",
    "rests.awake": "schedule.deviating",
    "rests.restless": "schedule.deviations",
    "rests.": "schedule.",
    "screen.void": "screen.stale",
    "candidates.levels.drift": "inputs.drift.rate",
    "candidates.levels.s": "inputs.drift.s",
}


def upgrade(header: Json, arrays: dict[str, Array]) -> dict[str, Array]:
    if "series.tallies" in arrays:
        _keep_peaks(header, arrays)
    if header["model"] != "Auto":
        return arrays
    for first in range(0, len(groups := header["plan"]["groups"]), 4):
        prefix = f"{first // 4}."
        old = {n.removeprefix(prefix): arrays.pop(n) for n in [*arrays] if n.startswith(prefix)}
        if header["plan"].get("led"):
            _hand_over_leaders(old, list(map(len, groups[first : first + 4])))
        old["inputs.seasons.past"] = old["inputs.seasons.past"][:, :2]
        old["inputs.drift.levels"] = old["candidates.levels.levels"][[3, 1], 1]
        levels = old["candidates.levels.levels"]
        old["candidates.levels.levels"] = np.insert(levels, 1, levels[:, :2].mean(axis=1), axis=1)
        arrays |= {prefix + n: a for n, a in old.items() if not n.startswith("candidates.own.")}
    for before, after in _RENAMED.items():
        arrays = {name.replace(before, after): array for name, array in arrays.items()}
    return arrays


def _keep_peaks(header: Json, arrays: dict[str, Array]) -> None:
    """The 16 largest scores of a tally, at its bins' upper ends. Levels are watched afresh."""
    tallies, fields = arrays.pop("series.tallies"), header["axes"]["Alarm"]
    ranks = tallies[..., ::-1].cumsum(axis=-1)
    bins = 31 - (ranks[..., None, :] <= np.c_[:16]).sum(axis=-1)
    peaks = arrays["series.peaks"] = np.zeros((len(tallies), 5, 19), np.float32)
    peaks[:, :2, :16] = np.where(bins < 0, 0.0, (1.001 - (bins + 1) / 32) ** -4)
    peaks[:, :2, 16] = ranks[..., -1]
    alarms = arrays["series.alarms"]
    arrays["series.alarms"] = alarms[:, [*range(len(fields)), fields.index("count")]]
    header["axes"] = header["axes"] | {"Alarm": [*fields, "moves"]}


def _hand_over_leaders(old: dict[str, Array], sizes: list[int]) -> None:
    """Each equation gets two more terms. That of a follower becomes the one that `own` had."""
    slopes, sums, noise = (old[f"candidates.own.{n}"] for n in ("coefficients", "sums", "noise"))
    led = np.count_nonzero(old.get("inputs.leaders.lags", slopes[:, :0]), axis=1) > 0
    old["inputs.leaders.agreement"] = 1.0 * led
    old["scores.errors"] = errors = old["scores.errors"].copy()
    errors[:, :, led, 2] = errors[:, :, led, 1]
    for index, p in enumerate(sizes):
        path, first = f"candidates.joint.groups.{index}.", sum(sizes[:index])
        fitted = np.pad(old[path + "coefficients"], [(0, 0), (0, 2)])
        products, width = old[path + "own_sums"], old[path + "coefficients"].shape[1]
        products = np.insert(np.insert(products, [-1, -1], 0, axis=1), [-1, -1], 0, axis=2)
        shared = width + 3 - products.shape[1]
        old[path + "coefficients"], old[path + "own_sums"] = fitted, products
        for j in np.flatnonzero(led[first : first + p]):
            equation, sd = slopes[first + j], noise[first + j]
            fitted[j], products[j, :, :shared] = 0.0, 0.0
            fitted[j, j : 3 * p : p], fitted[j, -2:] = equation[:3], equation[-2:]
            fitted[j, 3 * p : shared] = equation[3 : 3 + shared - 3 * p]
            block = sd**2 * sums[first + j, [[-5, -4], [-4, -2]]]
            products[j, :, -1], products[j, -3:-1, -3:-1] = 0.0, block
            products[j, -3:-1, -1] = block @ equation[-2:]
            whole = mirrored(old[path + "shared_sums"], (shared, shared))
            products[j, -1, :shared] = fitted[j, :shared] @ whole
            for name in "filter.slow", "filter.fast":
                old[path + name] = np.where(np.arange(p) == j, sd, old[path + name])
