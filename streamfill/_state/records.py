"""Arrays of records, so that a kernel says `traits[j].last` and not `traits[3, j]`."""

import functools
import inspect

import numpy as np

from .._types import Array, Records


def new_records(kind: type, shape: int | tuple[int, ...]) -> Records:
    """Records with the class's annotated fields, all numbers, at their defaults or else 0."""
    first = _first(kind)
    records = np.empty(shape, first.dtype)
    as_numbers(records)[...] = as_numbers(first)
    return records


@functools.cache
def _first(kind: type) -> Records:
    """All share its dtype, which takes more room than a few records do."""
    names = list(inspect.get_annotations(kind))
    dtype = np.dtype([(name, np.float64) for name in names], align=True)
    return np.array(tuple(getattr(kind, name, 0.0) for name in names), dtype)


def as_numbers(array: Records) -> Array:
    """A view of records, with the fields along one more axis. That order is how they are saved."""
    numbers: Array = array[..., None].view(array.dtype[0]) if array.dtype.names else array
    return numbers
