"""How each series does against its last value, for `Auto.explain`."""

from typing import Any

from ..._kernels.auto import state as k

_LENGTHS = [f"{a + 1}-{b}" for a, b in zip((0, *k.GAP_ENDS), k.GAP_ENDS, strict=False)]
_LENGTHS.append(f"{k.GAP_ENDS[-1] + 1}+")


def standing(group: k.Group, j: int) -> dict[str, Any]:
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


def _by_length(scores: Any) -> dict[str, float | None]:
    return dict(zip(_LENGTHS, map(_ratio, scores), strict=False))


def _ratio(score: Any) -> float | None:
    if not score["trials"]:
        return None
    model, last = float(score["model"]), float(score["last"])
    return model / last if last else float("inf") if model else 1.0
