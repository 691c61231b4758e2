"""Moving what is known from old arrays to new ones, whose axes have gained and lost entries."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def carry(new: Any, old: Any, axes: Mapping[int, Sequence[Sequence[Any]]]) -> None:
    """`axes` gives the new and the old keys of the axes that differ. Common keys are copied."""
    targets, sources = [], []
    for axis, size in enumerate(new.shape):
        new_keys, old_keys = axes.get(axis, (range(size), range(size)))
        places = {key: place for place, key in enumerate(old_keys)}
        targets.append([place for place, key in enumerate(new_keys) if key in places])
        sources.append([places[new_keys[place]] for place in targets[-1]])
    new[np.ix_(*targets)] = old[np.ix_(*sources)]


def carry_by(new: Any, new_keys: Sequence[Any], old: Any, old_keys: Sequence[Any]) -> None:
    """`carry`, for arrays whose axes all have the same keys."""
    carry(new, old, dict.fromkeys(range(new.ndim), (new_keys, old_keys)))
