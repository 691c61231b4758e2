"""Opening a saved model."""

from .. import _codec
from .auto.model import Auto
from .dlm.miw import MIWDLM
from .dlm.pspp import PSPP
from .model import Model, core_of
from .parameters import load_parameters

_MODELS: dict[str, type[Model]] = {"Auto": Auto, "MIWDLM": MIWDLM, "PSPP": PSPP}


def from_bytes(data: bytes) -> Model:
    """The model that `to_bytes` saved. Raises `StateError` for damaged or newer bytes."""
    with _codec.decode("model", data) as (header, arrays):
        if header["model"] not in _MODELS:
            raise _codec.StateError(
                f"the saved model is a {header['model']!r}, from a newer version of streamfill"
            )
        model = _MODELS[header["model"]](**load_parameters(header["parameters"]))
        core_of(model).restore(header, arrays)
        return model
