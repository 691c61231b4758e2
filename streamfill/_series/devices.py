"""A fleet is modelled as one wide stream, in which each series' name says whose it is."""

from collections.abc import Mapping
from typing import TypeVar

from .._types import Key, Name

Fact = TypeVar("Fact")

# Control characters, which no name of a series or a device in a fleet may hold.
_OF, _REGRESSOR = "\x1f", "\x1e"


def of_device(series: Name, device: str, *, regressor: bool = False) -> str:
    """A device's own `regressor` is a series that helps the others, and is not answered."""
    if _OF in (both := f"{series}{device}") or _REGRESSOR in both:
        raise ValueError(f"in a fleet, {series!r} of {device!r} may hold no U+001E or U+001F")
    return f"{_REGRESSOR * regressor}{series}{_OF}{device}"


def parts(name: Name) -> tuple[str, str | None]:
    """The series, and its device if it has one."""
    series, joined, device = str(name).partition(_OF)
    return series, device if joined else None


def own(names: Mapping[Key, Key], facts: Mapping[Key, Fact]) -> dict[Key, Fact]:
    """Those of one device's series. `names` has the name of each in the fleet."""
    return {name: facts[key] for name, key in names.items() if key in facts}


def is_regressor(name: Name) -> bool:
    return isinstance(name, str) and name.startswith(_REGRESSOR) and _OF in name
