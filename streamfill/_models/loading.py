"""Opening a saved model."""

from .. import _codec
from .auto.model import Auto
from .base import Model
from .miw import MIWDLM
from .parameters import load_parameters
from .pspp import PSPP

_MODELS: dict[str, type[Model]] = {model._kind(): model for model in (Auto, MIWDLM, PSPP)}


def from_bytes(data: bytes) -> Model:
    """The model that `to_bytes` saved. Raises `StateError` for damaged or newer bytes."""
    with _codec.decode("model", data) as (header, arrays):
        if header["model"] not in _MODELS:
            raise _codec.StateError(
                f"the saved model is a {header['model']!r}, from a newer version of streamfill"
            )
        model = _MODELS[header["model"]](**load_parameters(header["parameters"]))
        series, features = list(header["series"]), list(header["features"])
        if len(set(series)) < len(series) or len(set(features)) < len(features):
            raise ValueError("a name occurs twice")
        model._adopt(header.get("plan"))
        model._arrange(series, features)
        model._scalar = bool(header["scalar"])
        if series:
            model._restore(model._from_version_1(arrays) if header["version"] == 1 else arrays)
        return model
