"""Making a model from settings or from saved bytes, for users and for the engine."""

from collections.abc import Callable

from .._core.core import AnyCore
from .._engine.driver import suppose_period
from .._engine.learner import Fronts
from .._engine.resolved import ResolvedSettings
from .._engine.settings import Settings, resolve
from .._state import container
from .auto import Auto
from .miw import MIWDLM
from .model import Model, core_of, reconfigure
from .parameters import load_parameters
from .pspp import PSPP

_MODELS: dict[str, type[Model]] = {"Auto": Auto, "MIWDLM": MIWDLM, "PSPP": PSPP}
_BY_SETTING: dict[str, Callable[..., Model]] = {"auto": Auto, "miw": MIWDLM, "pspp": PSPP}


def from_bytes(data: bytes) -> Model:
    """The model that `to_bytes` saved. Raises `StateError` for damaged or newer bytes.

    `data` is never run as code, so it is safe to take from a network.

    >>> import streamfill
    >>> model = streamfill.Auto()
    >>> model.learn_one({"a": 1.5})
    >>> streamfill.from_bytes(model.to_bytes()).predict_one()
    {'a': 1.5}
    """
    with container.decode("model", data) as (header, arrays):
        if header["model"] not in _MODELS:
            raise container.StateError(
                f"the saved model is a {header['model']!r}, from a newer version of streamfill"
            )
        model = _MODELS[header["model"]](**load_parameters(header["parameters"]))
        core_of(model).restore(header, arrays)
        return model


def new_model(resolved: ResolvedSettings) -> Model:
    model = _BY_SETTING[resolved.model](period=resolved.periods or None, **vars(resolved.series))
    if not resolved.periods:
        suppose_period(core_of(model), resolved.step)
    return model


def new_core(settings: Settings) -> AnyCore:
    return core_of(new_model(resolve(settings)))


FRONTS = Fronts(new_model, from_bytes, core_of, reconfigure)
