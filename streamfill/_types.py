"""Type aliases and limits that the whole library shares."""

from collections.abc import Hashable, Sequence
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]  # of any type of number, or of records
Records: TypeAlias = Any  # an array whose items a kernel reads as objects; see `_state.records`

Name: TypeAlias = Hashable
Key: TypeAlias = Any  # a Name as the key of a mapping, which a dict[str, ...] must also satisfy
Numbers: TypeAlias = dict[Key, float]
Json: TypeAlias = dict[str, Any]  # as parsed, so whoever reads it converts each value


class Labelled(Protocol):
    def describe(self) -> object: ...


Frame = TypeVar("Frame", bound=Labelled)  # a pandas or polars frame or series, given back in kind
Rows: TypeAlias = Array | Sequence[object]  # given back as an array

LARGEST_VALUE = 1e100  # squares and products of values must stay finite
MAX_HORIZON = 100_000
