"""A switch for each mechanism of `Auto` and of the `auto` repair, to measure what it earns.

The switches hold for the whole process, and no model saves them. `make ablation` sets them.
"""

import contextlib
from collections.abc import Iterator

NAMES: list[str] = []  # of the modules that have been imported; a repair's begin with "repair"
_muted: set[str] = set()


class Switch:
    """True, unless the mechanism of this name is muted."""

    def __init__(self, name: str) -> None:
        self._name = name
        NAMES.append(name)

    def __bool__(self) -> bool:
        return self._name not in _muted


def muted() -> frozenset[str]:
    return frozenset(_muted)


@contextlib.contextmanager
def muting(*names: str) -> Iterator[None]:
    """For models that are made and used inside the block."""
    if unknown := set(names) - set(NAMES):
        raise KeyError(f"no part is named {min(unknown)!r}")
    _muted.update(names)
    try:
        yield
    finally:
        _muted.difference_update(names)
