"""Bringing the arrays of a model that an earlier release saved up to today's format."""

from collections.abc import Mapping
from typing import Any

from .._codec import Arrays


def from_version_1(saved: Arrays, fresh: Mapping[str, Any]) -> Arrays:
    """What version 1 did not learn starts as in `fresh`, the arrays of a new model."""
    added = {name: array for name, array in fresh.items() if name.startswith("series.")}
    return added | dict(saved)
