"""What `Auto` has learned, in plain values: its weights, and how it does against the last value."""

from collections.abc import Sequence

import numpy as np

from .._types import Array, Name
from .core import AutoCore
from .state import District
from .tasks import BLACKOUT, BUCKET_ENDS, FILL, FORECAST, OUTAGE, SLOW_BUCKET

_FAMILIES = {
    "walk": "walk",
    "last": "walk",
    "joint": "joint",
    "neighbours": "joint",
    "drivers": "joint",
}
_LENGTHS = [f"{a + 1}-{b}" for a, b in zip((0, *BUCKET_ENDS), BUCKET_ENDS, strict=False)]
_LENGTHS.append(f"{BUCKET_ENDS[-1] + 1}+")


def explain(core: AutoCore) -> dict[str, object]:
    core.fill({}, {})
    places = {place: (d, j) for d in core.districts() for j, place in enumerate(d.members.tolist())}
    homes = {name: places[place] for place, name in enumerate(core.series)}
    columns = core.columns()
    correlation = np.zeros((len(homes),) * 2)
    for f, block, _ in core.filters():
        correlation[block] = f.correlation

    def weights(task: int) -> dict[Name, dict[str, float]]:
        shares = {name: district.weights.shares[task, j] for name, (district, j) in homes.items()}
        return {name: _by_family(row, columns) for name, row in shares.items()}

    return {
        "periods": [float(period) for period in core.seasons],
        "fill_weights": weights(FILL),
        "forecast_weights": weights(FORECAST),
        "correlation": correlation,
        "baseline": {name: _standing(*home) for name, home in homes.items()},
    }


def _by_family(shares: Array, columns: Sequence[str]) -> dict[str, float]:
    """Candidates may come and go, and these three keys stay."""
    total = dict.fromkeys(("walk", "own", "joint"), 0.0)
    for column, share in zip(columns, (shares / shares.sum()).tolist(), strict=True):
        total[_FAMILIES.get(column.split()[0], "own")] += share
    return total


def _standing(district: District, j: int) -> dict[str, object]:
    """A ratio is the model's error over the last value's, or None where it has not been tried."""
    scores, slow = district.guard.scores[:, :, j], bool(district.multirate.started[j])
    outage, blackout = ({} if slow else _by_length(scores[p]) for p in (OUTAGE, BLACKOUT))
    return {
        "ratio": _ratio(scores[OUTAGE, SLOW_BUCKET if slow else 0]),
        "trust": float(district.guard.trust[j]) if district.inputs.screen.unit[j] else 0.0,
        "slow": slow,
        "gaps": outage,
        "blackouts": blackout,
    }


def _by_length(scores: Array) -> dict[str, float | None]:
    return dict(zip(_LENGTHS, map(_ratio, scores), strict=False))


def _ratio(score: Array) -> float | None:
    if not score["trials"]:
        return None
    model, last = float(score["model"]), float(score["last"])
    return model / last if last else float("inf") if model else 1.0
