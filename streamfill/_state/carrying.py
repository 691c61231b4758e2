"""Moving what is known from old arrays to new ones, whose axes have gained and lost entries."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._types import Array, Ints, Name

Keys: TypeAlias = Mapping[int, Sequence[Sequence[Name]]]  # by axis, its new keys and its old ones


def carry_array(new: Array, old: Array, axes: Keys) -> None:
    """`axes` are those that differ. Common keys are copied."""
    targets: list[slice | list[int]] = [slice(None)] * new.ndim
    sources = targets.copy()
    for axis, (new_keys, old_keys) in axes.items():
        if new_keys == old_keys:
            continue
        if new_keys[: len(old_keys)] == old_keys:  # as when a series joins, and much the quickest
            targets[axis] = sources[axis] = slice(len(old_keys))
        else:
            places = {key: place for place, key in enumerate(old_keys)}
            kept = [place for place, key in enumerate(new_keys) if key in places]
            targets[axis], sources[axis] = kept, [places[new_keys[place]] for place in kept]
    if sum(isinstance(index, list) for index in targets) > 1:
        new[_mesh(targets, new.shape)] = old[_mesh(sources, old.shape)]
    else:
        new[tuple(targets)] = old[tuple(sources)]


def _mesh(indices: list[slice | list[int]], shape: tuple[int, ...]) -> tuple[Ints, ...]:
    return np.ix_(*(np.arange(size)[index] for index, size in zip(indices, shape, strict=True)))


def carry_by(new: Array, new_keys: Sequence[Name], old: Array, old_keys: Sequence[Name]) -> None:
    """`carry_array`, for arrays whose axes all have the same keys."""
    carry_array(new, old, dict.fromkeys(range(new.ndim), (new_keys, old_keys)))
