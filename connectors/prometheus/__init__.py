"""Metrics for Prometheus, and Prometheus as a source. `instrument` is public."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .instrumenting import instrument

__all__ = ["instrument"]


def __getattr__(name: str) -> object:
    """It loads the models, which a command's help does without."""
    if name != "instrument":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from .instrumenting import instrument

    return instrument
