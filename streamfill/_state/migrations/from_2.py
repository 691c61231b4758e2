"""Version 3 added to `Auto` levels for far forecasts, which start from where each series is."""

import numpy as np

from ..._types import Array, Json


def upgrade(header: Json, arrays: dict[str, Array]) -> dict[str, Array]:
    for index in range(len(header["plan"]["groups"]) if header["model"] == "Auto" else 0):
        z, profiles, seasonal = (
            arrays[f"{index}.{n}"] for n in ("accepted", "profiles", "seasonal")
        )
        ends = np.cumsum(
            [min(round(period), 512) for period in header["plan"]["periods"]], dtype=int
        )
        centres = [
            profile.sum(axis=0) / len(profile)
            for profile in np.split(profiles, ends)[: len(seasonal)]
        ]
        arrays[f"{index}.centres"] = np.reshape(centres, (-1, len(z)))
        shape = np.nan_to_num(seasonal[0, 0] - centres[0]) if centres else 0.0
        arrays[f"{index}.levels"] = np.tile(z - shape, (2, 4, 1))
        arrays[f"{index}.course"] = np.c_[z, z, np.zeros((len(z), 5))]
        for expert in f"{index}.0", f"{index}.1", f"{index}.2":
            arrays[f"{expert}.uncertain"] = np.ones(arrays[f"{expert}.mean"].size, np.uint8)
    return arrays
