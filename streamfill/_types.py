"""Type aliases and limits that the whole library shares."""

from collections.abc import Hashable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Name: TypeAlias = Hashable

LARGEST_VALUE = 1e100  # squares and products of values must stay finite
MAX_HORIZON = 100_000
