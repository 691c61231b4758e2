"""A named tuple of arrays as one buffer and a layout, from which copies are quick to make."""

import functools
import itertools
from typing import Any, Generic, NamedTuple

import numpy as np

from .._types import Array
from .common import Contents

_NONE = itertools.repeat(None)


class _Place(NamedTuple):
    shape: tuple[int, ...]
    dtype: Any
    offset: int


class Pattern(Generic[Contents]):
    """Copies share the arrays that `contents` shares with the `other`, in the same field."""

    def __init__(self, contents: Contents, other: Contents | None = None) -> None:
        self._data = bytearray()
        self.layout, self.other = _interned(self._lay_out(contents, other)), other

    def new_buffer(self) -> Array:
        return np.array(self._data, np.uint8)

    def _lay_out(self, value: Any, other: Any) -> Any:
        """An array's place; a tuple's class and its fields' layouts; or None for what is shared."""
        if value is other:
            return None
        if isinstance(value, np.ndarray):
            place = _Place(value.shape, value.dtype, len(self._data))
            self._data += value.tobytes() + bytes(-value.nbytes % 8)
            return place
        if isinstance(value, tuple):
            return type(value), *map(self._lay_out, value, other or _NONE)
        return value


def views(buffer: Array, layout: Any, other: Any) -> Any:
    """The named tuple whose arrays lie in this buffer."""
    if type(layout) is _Place:
        return np.ndarray(layout.shape, layout.dtype, buffer, layout.offset)
    if type(layout) is not tuple:
        return other if layout is None else layout
    fields = map(views, itertools.repeat(buffer), layout[1:], other or _NONE)
    return tuple.__new__(layout[0], fields)


@functools.lru_cache(maxsize=64)
def _interned(layout: Any) -> Any:
    return layout
