"""Regressors in units of their own: measured from their first value, in their first move."""

import math
from typing import Protocol

from .._jit import kernel
from .._types import Floats


class Regressors(Protocol):
    @property
    def feature_value(self) -> Floats: ...  # the last value seen
    @property
    def feature_origin(self) -> Floats: ...  # NaN until the first
    @property
    def feature_scale(self) -> Floats: ...  # 0 until the first move


@kernel
def standardised(known: Regressors, inputs: Floats, k: int) -> float:
    """Regressor k, which keeps its last value where it is missing."""
    value = known.feature_value[k] if math.isnan(inputs[k]) else inputs[k]
    offset = value - known.feature_origin[k]
    if not abs(offset) > 0.0:
        return 0.0
    return min(max(offset / (known.feature_scale[k] or abs(offset)), -1e30), 1e30)


@kernel
def remember(known: Regressors, inputs: Floats) -> None:
    for k in range(inputs.size):
        if not math.isnan(inputs[k]):
            known.feature_value[k] = inputs[k]
            if math.isnan(known.feature_origin[k]):
                known.feature_origin[k] = inputs[k]
            if known.feature_scale[k] == 0.0:
                known.feature_scale[k] = abs(inputs[k] - known.feature_origin[k])
