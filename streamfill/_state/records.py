"""Arrays of records, so that a kernel says `traits[j].last` and not `traits[3, j]`."""

import inspect

import numpy as np

from .._types import Array, Records


def new_records(kind: type, shape: int | tuple[int, ...], precision: type = np.float64) -> Records:
    """Records with the class's annotated fields, all numbers, at their defaults or else 0."""
    names = list(inspect.get_annotations(kind))
    records = np.zeros(shape, np.dtype([(name, precision) for name in names], align=True))
    as_numbers(records)[...] = [getattr(kind, name, 0.0) for name in names]
    return records


def as_numbers(array: Records) -> Array:
    """A view of records, with the fields along one more axis. That order is how they are saved."""
    numbers: Array = array[..., None].view(array.dtype[0]) if array.dtype.names else array
    return numbers
