"""Version 2 added the series layer, and to `Auto` the guard and a second holdout."""

import numpy as np

from ..._types import Array, Json

_TRAITS = ["latest", "last", "silence", "gap", "count", "move", "detrended", "falls"]
_PROOF = 4.0  # gaps that the guard asks for


def upgrade(header: Json, arrays: dict[str, Array]) -> dict[str, Array]:
    if header["model"] != "Auto":
        return arrays
    traits, ends = (
        np.zeros((len(header["series"]), len(_TRAITS))),
        np.zeros((len(header["series"]), 2, 1)),
    )
    for index, names in enumerate(header["plan"]["groups"]):
        prefix, places = f"{index}.", list(map(header["series"].index, names))
        old = {
            name.removeprefix(prefix): a for name, a in arrays.items() if name.startswith(prefix)
        }
        bins = sum(min(round(period), 512) for period in header["plan"]["periods"][:1])
        arrays[prefix + "resting"] = np.ones((bins, len(names)), np.uint8)  # every phase was read
        arrays |= {prefix + name: array for name, array in _group(old).items()}
        last, gap, move = old["last"], old["gap"], old["unit"] * np.sqrt(old["movement"])
        count, falls = ~np.isnan(last) * (old["seen"] + 1), old["0.mean"][0] < old["high"]
        # The experts have learned a counter's rise themselves, so none of it is taken out.
        traits[places] = np.transpose([last, last, gap, gap, count, move, 0 * gap, falls])
        ends[places, :, 0] = (
            old["anchor"] + old["unit"] * ([old["low"], old["high"]] - old["base"])
        ).T
    header["axes"] = {"Traits": _TRAITS, "End": ["value"]}
    return arrays | {"series.traits": traits, "series.ends": ends}


def _group(old: dict[str, Array]) -> dict[str, Array]:
    by_company = np.array([[0, 1, 2, 3, 4], [5, 1, 2, 3, 4]])  # the forecasts' errors came last
    errors, trials = (old[name][by_company] for name in ("errors", "trials"))
    errors[1, 1:] *= errors[1, 0] / errors[0, 0]  # a blackout loses what a forecast does
    # The random walk alone stands in for the last value, so that a model in use stays trusted.
    known = errors[:, [0, 1, 2, 3, 4, 4]]
    last = known[[1, 1], :, 0]
    best = np.minimum(known.min(axis=2), 0.99 * last)
    scores = np.stack([last, (last + best) / 2, best, np.full(last.shape, _PROOF)], axis=-1)
    return {
        "errors": errors,
        "trials": trials,
        "scores": np.pad(scores, [(0, 0), (0, 1), (0, 0), (0, 0)]),
        "accepted": old["0.mean"][0],
        "lived": old["seen"],
        "absence": np.array([np.mean(1 - old["seen"] / (old["age"] + 1))]).clip(0, 0.9),
        "slow": 0.0 * old["gap"],
    } | {f"{expert}.free": old[f"{expert}.mean"] for expert in range(3)}
