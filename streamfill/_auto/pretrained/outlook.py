"""The pretrained forecasts of a district, in the form that `long_horizon` takes them."""

import functools
from importlib import resources

import numpy as np

from ..._jit import pin
from ..._series.buffers import LOWER, MEAN, STD, UPPER
from ..._types import Array, Floats, Mask
from ..calibration import NORMAL
from ..inputs.history import LENGTH, History, write_out
from ..state import District
from ..tasks import SD_PER_ERROR
from . import features, network
from .features import Description

SHORTEST, FARTHEST = 5, 512  # steps of a history, and ahead
CHUNK = 48  # steps at a time, so that the horizon does not change a step's rounding
MEAN_SHARES = np.array([0.192, 0.108, 0.046, 0.016])  # of each quantile, in the mean of its side
_last: dict[
    object, tuple[Floats, ...]
] = {}  # for the next call, which may only be at another level


def write(district: District, period: float, normal: float, expected: bool, path: Floats) -> None:
    """Write MEAN, STD, LOWER and UPPER to `path` from its second step, where there is a history.

    The interval is that in which a normal distribution has `normal` sds. The STD is from the
    mean absolute error that the quantiles imply, as the holdout's is.
    """
    history, steps = district.inputs.history, min(len(path), FARTHEST) - 1
    if not (usable := (history.steps >= SHORTEST) & (district.inputs.screen.unit > 0)).any():
        return
    record = history.steps, history.latest, history.codes, history.ranges, usable
    key = b"".join(array.tobytes() for array in record), period, steps
    if (found := _last.get(key)) is None:
        _last.clear()
        found = _last[key] = _forecast(history, usable, period, steps)
    middle, distances, excess = found
    below, above = (_knot_shares(normal)[:, None] * distances).sum(axis=2).swapaxes(0, 1)
    rows = np.empty((4, *middle.shape))
    rows[MEAN] = middle + expected * excess
    rows[STD] = SD_PER_ERROR * (MEAN_SHARES[:, None] * distances).sum(axis=(1, 2))
    rows[LOWER], rows[UPPER] = middle - below, middle + above
    path[1 : steps + 1, :, district.members[usable]] = rows.transpose(2, 0, 1)


def _forecast(history: History, usable: Mask, period: float, steps: int) -> tuple[Floats, ...]:
    """The medians, the distances of the quantiles, and that of the mean."""
    values: Floats = np.empty((len(usable), min(int(history.steps.max()), LENGTH)))
    write_out(pin(history), values)
    values = values[usable]
    known, units = features.describe(values, period, 1 + steps + -steps % CHUNK)
    known = Description(*(part.clip(-1e9, 1e9).astype(np.float32) for part in known))
    parts = []
    for places, horizons, shares in map(_chunk, range(1, steps + 1, CHUNK)):
        found = network.forecast(
            np, _weights(), known._replace(future=known.future[..., places]), horizons, shares
        )
        parts.append([part[..., 1:] for part in found])
    middle, distances, excess = (
        np.concatenate(p, axis=-1)[..., :steps] for p in zip(*parts, strict=True)
    )
    excess = units[:, None] * excess
    middle, units = values[:, -1:] + units[:, None] * middle, units[:, None, None, None]
    distances = abs(units) * np.where(units > 0, distances, distances[:, ::-1])
    return middle, distances, excess


@functools.cache
def _weights() -> network.Weights:
    with resources.files(__package__).joinpath("weights.npz").open("rb") as file:
        return {name: matrix.astype(np.float32) for name, matrix in np.load(file).items()}


@functools.cache
def _chunk(start: int) -> tuple[Array, Array, Array]:
    """The places of its steps, after that of the first; their horizons; and the knots' shares."""
    places = np.r_[0, start : start + CHUNK]
    horizons = (places + 1).astype(np.float32)
    return places, horizons, network.between_knots(horizons).astype(np.float32)


@functools.lru_cache(maxsize=8)
def _knot_shares(normal: float) -> Floats:
    """Of each quantile, in one between them or past the last."""
    shares = np.array([np.interp(normal, [0, *NORMAL], one) for one in np.eye(len(NORMAL) + 1)[1:]])
    shares[-2:] += np.array([-1, 1]) * max(normal - NORMAL[-1], 0) / (NORMAL[-1] - NORMAL[-2])
    return shares
