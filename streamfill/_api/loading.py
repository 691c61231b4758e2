"""Opening a saved model."""

from .._state import container
from .auto import Auto
from .miw import MIWDLM
from .model import Model, core_of
from .parameters import load_parameters
from .pspp import PSPP

_MODELS: dict[str, type[Model]] = {"Auto": Auto, "MIWDLM": MIWDLM, "PSPP": PSPP}


def from_bytes(data: bytes) -> Model:
    """The model that `to_bytes` saved. Raises `StateError` for damaged or newer bytes."""
    with container.decode("model", data) as (header, arrays):
        if header["model"] not in _MODELS:
            raise container.StateError(
                f"the saved model is a {header['model']!r}, from a newer version of streamfill"
            )
        model = _MODELS[header["model"]](**load_parameters(header["parameters"]))
        core_of(model).restore(header, arrays)
        return model
