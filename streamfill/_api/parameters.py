"""A model's arguments: as River clones them, as JSON, and back."""

import dataclasses
from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from .._dlm.components import Level, Matrices, Noise, Regression, Season, Trend
from .._types import Json

_CLASSES = {cls.__name__: cls for cls in (Level, Matrices, Noise, Regression, Season, Trend)}


def listed(value: object) -> object:
    """An argument as River can clone it: an empty tuple breaks `clone`."""
    return list(value) if isinstance(value, tuple) else value


def dump_parameters(parameters: Mapping[str, object]) -> Json:
    return {name: _dump(value) for name, value in parameters.items()}


def load_parameters(saved: Json) -> Json:
    return {name: _load(value) for name, value in saved.items()}


def _dump(value: object) -> object:
    if dataclasses.is_dataclass(value):
        return {type(value).__name__: dump_parameters(vars(value))}
    if isinstance(value, timedelta | np.timedelta64):
        return f"{np.timedelta64(value, 'us').astype(int)}us"
    if isinstance(value, Mapping):  # as pairs, since JSON would turn integer keys into text
        return {"dict": [[key, _dump(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [_dump(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _load(value: object) -> object:
    if isinstance(value, list):
        return [_load(item) for item in value]
    if isinstance(value, dict):
        [(kind, content)] = value.items()
        if kind == "dict":
            return {key: _load(item) for key, item in content}
        return _CLASSES[kind](**load_parameters(content))
    return value
