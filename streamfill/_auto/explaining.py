"""What `Auto` has learned, in plain values: its weights, and how it does against the last value."""

import numpy as np

from .._types import Array
from .core import AutoCore
from .kernels import state as k

_EXPERTS = ("walk", "own", "joint")
_LENGTHS = [f"{a + 1}-{b}" for a, b in zip((0, *k.GAP_ENDS), k.GAP_ENDS, strict=False)]
_LENGTHS.append(f"{k.GAP_ENDS[-1] + 1}+")


def explain(core: AutoCore) -> dict[str, object]:
    names, baseline = core.series, {}
    weights, correlation = np.zeros((2, len(names), k.EXPERTS)), np.zeros((len(names),) * 2)
    core.fill({}, {})
    for group in core.groups():
        for j, place in enumerate(group.members.tolist()):
            baseline[names[place]] = _standing(group, j)
        weights[:, group.members] = group.scratch.weights.transpose(0, 2, 1)
        block = group.experts[k.JOINT].belief.correlation
        correlation[np.ix_(group.members, group.members)] = block
    fills, forecasts = (
        {n: dict(zip(_EXPERTS, row, strict=True)) for n, row in zip(names, task, strict=True)}
        for task in weights.tolist()
    )
    return {
        "periods": [float(period) for period in core.seasons],
        "fill_weights": fills,
        "forecast_weights": forecasts,
        "correlation": correlation,
        "baseline": {name: baseline[name] for name in names},
    }


def _standing(group: k.Group, j: int) -> dict[str, object]:
    """A ratio is the model's error over the last value's, or None where it has not been tried."""
    scores, slow = group.series.scores[:, :, j], bool(group.slow.paces[j]["started"])
    helped, alone = ({} if slow else _by_length(scores[company]) for company in (k.HELPED, k.ALONE))
    shortest = scores[k.HELPED, k.SLOW_CLASS if slow else 0]
    return {
        "ratio": _ratio(shortest),
        "trust": float(group.scratch.trust[k.FILLS, j]) if group.series.unit[j] else 0.0,
        "slow": slow,
        "gaps": helped,
        "blackouts": alone,
    }


def _by_length(scores: Array) -> dict[str, float | None]:
    return dict(zip(_LENGTHS, map(_ratio, scores), strict=False))


def _ratio(score: Array) -> float | None:
    if not score["trials"]:
        return None
    model, last = float(score["model"]), float(score["last"])
    return model / last if last else float("inf") if model else 1.0
