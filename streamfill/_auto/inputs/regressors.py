"""The user's regressors as signals: each one's move, and its distances from two running means."""

import math
from typing import NamedTuple

import numpy as np

from ..._core.regressors import remember, standardised
from ..._jit import kernel
from ..._numerics.linalg import copy
from ..._state.schema import learned, scratch
from ..._types import Floats

SIGNALS = 3
LAST, FAST_MEAN, SLOW_MEAN, MOVEMENT, PASTS = range(5)
RATES = 1.0, 0.15, 0.008, 0.002
WILDEST_MOVE = 50.0  # in its usual moves


class Regressors(NamedTuple):
    feature_value: Floats = learned("feature", start=np.nan)
    feature_origin: Floats = learned("feature", start=np.nan)
    feature_scale: Floats = learned("feature")
    past: Floats = learned(PASTS, "feature")
    signals: Floats = scratch("feature", SIGNALS)
    movement: Floats = scratch("feature")


@kernel
def read(known: Regressors, inputs: Floats) -> None:
    for k in range(inputs.size):
        most = WILDEST_MOVE * math.sqrt(max(known.past[MOVEMENT, k], 1.0))
        move = standardised(known, inputs, k) - known.past[LAST, k]
        known.signals[k, 0] = min(max(move, -most), most)
        known.movement[k] = known.past[MOVEMENT, k]
        for mean in FAST_MEAN, SLOW_MEAN:
            known.signals[k, mean] = known.past[LAST, k] - known.past[mean, k]


@kernel
def update(known: Regressors, inputs: Floats, age: int) -> None:
    for k in range(inputs.size):
        move = known.signals[k, 0]
        now = known.past[LAST, k] + move
        for row in range(PASTS):
            rate = max(RATES[row], 1.0 / (age + 2.0))
            target = move**2 if row == MOVEMENT else now
            known.past[row, k] += rate * (target - known.past[row, k])
    remember(known, inputs)


@kernel
def take_over(target: Regressors, source: Regressors) -> None:
    """A forecast moves a copy on."""
    copy(target.past[:, :], source.past[:, :])
    for k in range(source.feature_value.size):
        target.feature_value[k] = source.feature_value[k]
        target.feature_origin[k] = source.feature_origin[k]
        target.feature_scale[k] = source.feature_scale[k]
