"""Putting a model back as it was, in far less time than a new one takes to build."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._types import Array


def rewinder(model: object, state: Any) -> Callable[[], None]:
    attributes = dict(vars(model))
    arrays = [(array, array.copy()) for array in _arrays(state)]

    def rewind() -> None:
        vars(model).clear()
        vars(model).update(attributes)
        for array, before in arrays:
            array[...] = before

    return rewind


def _arrays(state: Any) -> Iterator[Array]:
    for field in getattr(state, "contents", state):
        if isinstance(field, np.ndarray):
            yield field
        elif isinstance(field, tuple) or hasattr(field, "contents"):
            yield from _arrays(field)
