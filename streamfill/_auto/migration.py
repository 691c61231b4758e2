"""Bringing the arrays of an `Auto` of an earlier format version up to today's."""

from collections.abc import Sequence

import numpy as np

from .._series.state import End, Traits
from .._state.container import Arrays
from .._state.records import as_numbers, new_records
from .._types import Array, Ints
from .kernels import state as k
from .kernels.guard import PROOF

_FORECASTS = 5  # version 1 kept the forecasts' errors after those of the five classes of gap


def from_version_1(saved: Arrays, members: Sequence[Ints]) -> dict[str, Array]:
    """The arrays that have changed, and the new ones that follow from what was saved."""
    count = sum(map(len, members))
    traits, ends = new_records(Traits, count), new_records(End, (count, 2))
    traits["detrended"] = 0.0  # the experts have learned a counter's rise themselves
    arrays: dict[str, Array] = {}
    for index, places in enumerate(members):
        prefix = f"{index}."
        old = {name.removeprefix(prefix): a for name, a in saved.items() if name.startswith(prefix)}
        arrays |= {prefix + name: array for name, array in _group(old).items()}
        traits["last"][places] = traits["latest"][places] = old["last"]
        traits["gap"][places] = traits["silence"][places] = old["gap"]
        traits["count"][places] = 1.0
        traits["falls"][places] = old[f"{k.WALK}.mean"][0] < old["high"]  # so it may fall again
        traits["move"][places] = old["unit"] * np.sqrt(np.abs(old["movement"]))
        ends["value"][places] = old["last"][:, None]
    return arrays | {"series.traits": as_numbers(traits), "series.ends": as_numbers(ends)}


def _group(old: Arrays) -> dict[str, Array]:
    gaps = list(range(_FORECASTS))
    by_company = np.array([gaps, [_FORECASTS, *gaps[1:]]])
    errors, trials = (old[name][by_company].clip(0, 1e30) for name in ("errors", "trials"))
    # The random walk stands in for the last value, so that a model in use stays trusted.
    scores = new_records(k.Score, (2, k.GAP_CLASSES + 1, len(old["last"])), np.float32)
    known = errors[:, np.minimum(range(k.GAP_CLASSES), k.EXPERT_CLASSES - 1)]
    last = known[:, :, k.WALK]
    best = np.minimum(known.min(axis=2), 0.99 * last)
    for name, value in {"last": last, "half": (last + best) / 2, "model": best}.items():
        scores[name][:, : k.GAP_CLASSES] = value
    scores["trials"][:, : k.GAP_CLASSES] = PROOF
    # A series that was never scored is a slow one, whose profile was made of its own fills.
    slow = old["trials"][0] < 0.1 * old["seen"]
    return {
        "errors": errors,
        "trials": trials,
        "scores": as_numbers(scores),
        "profiles": np.where(slow, np.nan, old["profiles"]),
        "accepted": old[f"{k.WALK}.mean"][0],
        "lived": old["seen"],
    } | {f"{expert}.free": old[f"{expert}.mean"] for expert in range(k.EXPERTS)}


def from_version_2(saved: Arrays, groups: Sequence[k.Group]) -> dict[str, Array]:
    """What version 3 learns starts from where each series is, and not from zero."""
    arrays: dict[str, Array] = {}
    for index, group in enumerate(groups):
        z, course = saved[f"{index}.accepted"], new_records(k.Course, group.members.size)
        course["z"] = course["z_then"] = z
        arrays[f"{index}.course"] = as_numbers(course)
        for name in "levels", "slack":
            arrays[f"{index}.{name}"] = saved[f"{index}.{name}"] + z
        for kind, expert in enumerate(group.experts):
            arrays[f"{index}.{kind}.uncertain"] = np.ones(expert.belief.mean.size, np.uint8)
    return arrays
