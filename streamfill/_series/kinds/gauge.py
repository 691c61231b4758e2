"""An ordinary measurement, which may rest on a floor or a ceiling."""

import math

import numpy as np

from ..._jit import kernel
from ..._types import Floats
from ..shaping import MEAN, Column, enclose_mean
from ..state import FLOOR, End, Layer, Traits

REST = 5.0  # the evidence for a rest, which doubles each time that one is passed
MARGIN = 0.005  # of the range: how close a reading must be to an end to count as resting there
# A phase of the cycle at which a series lies on its floor, as solar power does, is a time of rest.
CHANCE = 0.02  # that a phase looks like one by luck
AT_REST = 0.02  # the share of its usual sd that an estimate keeps at such a time
RESTLESS = 0.01  # the share of such times that may turn out otherwise


@kernel
def rests(end: End) -> bool:
    if end.value == 0.0 and end.exact >= 2 and not end.broken:  # the commonest floor by far
        return True
    return end.near >= REST and (not end.broken or end.near >= REST * 2.0**end.broken)


@kernel
def limit(layer: Layer, j: int, side: int) -> float:
    """The learned floor or ceiling, or else infinity. One that noise blurs has a margin."""
    end: End = layer.learned.ends[j, side]
    span = end.value - layer.learned.ends[j, 1 - side].value
    if not rests(end):
        return -math.inf if side == FLOOR else math.inf
    if end.exact >= 4 or end.value == 0.0:
        return end.value
    wider: float = end.value + MARGIN * span
    return wider if wider * end.value > 0.0 else 0.0


@kernel
def note_end(layer: Layer, j: int, side: int, value: float) -> None:
    """Coming back to an end counts for more than staying there, and passing it counts against."""
    series: Traits = layer.learned.traits[j]
    end: End = layer.learned.ends[j, side]
    inward = 1.0 if side == FLOOR else -1.0
    inside = inward * (value - end.value)
    margin = MARGIN * abs(layer.learned.ends[j, 1 - side].value - end.value)
    if not inside >= 0.0:
        rested, slight = rests(end), -inside <= margin
        end.near = max(end.near - 2.0, 0.0) if slight else 0.0
        end.value, end.exact = value, 1.0
        end.broken += rested and not rests(end) and margin > 0.0
    elif inside <= margin:
        stayed = inward * (series.last - end.value) <= margin
        end.near = min(end.near + (0.25 if stayed and value else 1.0), 20.0 * 2.0**end.broken)
        end.exact += inside == 0.0
    elif not rests(end):
        end.near = max(end.near - 0.01, 0.0)


def shape(paths: Floats, series: Column) -> Floats:
    """A blurred end leaves its margin to the interval and the draws."""
    ends = np.nanmin(series.readings), np.nanmax(series.readings)
    paths[MEAN] = np.clip(paths[MEAN], *np.where(np.isinf(series.limits), series.limits, ends))
    for end in ends:  # which a draw has lost by rounding, on its way through standard units
        paths[np.abs(paths - end) < 1e-12 * (ends[1] - ends[0])] = end
    enclose_mean(paths)
    return np.clip(paths, *series.limits)
