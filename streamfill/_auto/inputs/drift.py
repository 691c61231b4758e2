"""A steady drift: the mean slope of a smoothed level, once that is clearly not 0."""

from typing import NamedTuple

from ..._jit import kernel
from ..._state.schema import learned, switch
from ..._types import Floats
from .screening import Screen

RATE = 0.25  # of the level
SPANS = 25.0  # behind a drift
SURE = 4.0  # standard errors from which it is believed


class Drift(NamedTuple):
    enabled: int = switch("drift")
    levels: Floats = learned(2, "series")  # less the season: now, and as the span began
    slope: Floats = learned("series")  # the mean and the variance of the spans' slopes
    scatter: Floats = learned("series")
    spans: Floats = learned("series")
    rate: Floats = learned("series")  # the part of that slope that is believed


@kernel
def update(state: Drift, screen: Screen, j: int, adjusted: float, ended: int) -> None:
    """From a z less its season. A span of so many steps has `ended` before it, or else 0."""
    level = state.levels[0, j]
    if ended and screen.lived[j] > ended + 8 and screen.gap[j] < ended:
        spans = state.spans[j] = min(state.spans[j] + 1.0, SPANS)
        apart = (level - state.levels[1, j]) / ended - state.slope[j]
        slope = state.slope[j] = state.slope[j] + apart / spans
        state.scatter[j] += ((1.0 - 1.0 / spans) * apart**2 - state.scatter[j]) / spans
        threshold = (SURE**2 + 400.0 / spans**2) * state.scatter[j] / max(spans - 1.0, 1.0)
        believed = spans >= 3 and slope**2 > threshold and state.enabled
        state.rate[j] = slope * (1.0 - (threshold / slope**2) ** 2) if believed else 0.0
    if ended:
        state.levels[1, j] = level
    level += state.rate[j]
    state.levels[0, j] = level + max(RATE, 1.0 / (screen.lived[j] + 1.0)) * (adjusted - level)
