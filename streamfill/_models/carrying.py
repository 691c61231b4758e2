"""Moving what is known from old arrays to new ones, whose axes have gained and lost entries."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._types import Array, Name

Axes: TypeAlias = Mapping[int, Sequence[Sequence[Name]]]  # by axis, its new keys and its old ones


def carry(new: Array, old: Array, axes: Axes) -> None:
    """`axes` are those that differ. Common keys are copied."""
    targets, sources = [], []
    for axis, size in enumerate(new.shape):
        new_keys, old_keys = axes.get(axis, (range(size), range(size)))
        places = {key: place for place, key in enumerate(old_keys)}
        targets.append([place for place, key in enumerate(new_keys) if key in places])
        sources.append([places[new_keys[place]] for place in targets[-1]])
    new[np.ix_(*targets)] = old[np.ix_(*sources)]


def carry_by(new: Array, new_keys: Sequence[Name], old: Array, old_keys: Sequence[Name]) -> None:
    """`carry`, for arrays whose axes all have the same keys."""
    carry(new, old, dict.fromkeys(range(new.ndim), (new_keys, old_keys)))
