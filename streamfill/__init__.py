"""Online gap filling and forecasting for live multivariate feeds.

The names in `__all__` are the public interface. They load on first use, so that importing the
package, and the command line's help, stay quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._api.auto import Auto
    from ._api.bridge import bridge
    from ._api.engine import Engine
    from ._api.frames.backfill import backfill
    from ._api.frames.forecasting import backtest, forecast
    from ._api.frames.repair import Repair
    from ._api.loading import from_bytes
    from ._api.miw import MIWDLM
    from ._api.model import Model
    from ._api.pspp import PSPP
    from ._api.smooth import Smoothed, smooth
    from ._api.wrappers import Imputer, Regressor
    from ._core.answers import Interval, Joint
    from ._dlm.components import Level, Matrices, Noise, Regression, Season, Trend
    from ._dlm.distributions import MIW, MatrixT
    from ._engine.records import Record
    from ._engine.settings import Settings
    from ._engine.ticks import Tick
    from ._repair.methods.diagnostics import Pooled, pool
    from ._state.container import StateError

__all__ = [
    "MIW",
    "MIWDLM",
    "PSPP",
    "Auto",
    "Engine",
    "Imputer",
    "Interval",
    "Joint",
    "Level",
    "Matrices",
    "MatrixT",
    "Model",
    "Noise",
    "Pooled",
    "Record",
    "Regression",
    "Regressor",
    "Repair",
    "Season",
    "Settings",
    "Smoothed",
    "StateError",
    "Tick",
    "Trend",
    "backfill",
    "backtest",
    "bridge",
    "forecast",
    "from_bytes",
    "pool",
    "smooth",
]

_HOMES = {
    "_state.container": ["StateError"],
    "_api.engine": ["Engine"],
    "_engine.records": ["Record"],
    "_engine.settings": ["Settings"],
    "_engine.ticks": ["Tick"],
    "_core.answers": ["Interval", "Joint"],
    "_api.auto": ["Auto"],
    "_api.model": ["Model"],
    "_dlm.components": ["Level", "Matrices", "Noise", "Regression", "Season", "Trend"],
    "_dlm.distributions": ["MIW", "MatrixT"],
    "_api.loading": ["from_bytes"],
    "_api.miw": ["MIWDLM"],
    "_api.pspp": ["PSPP"],
    "_api.wrappers": ["Imputer", "Regressor"],
    "_api.frames.backfill": ["backfill"],
    "_api.frames.repair": ["Repair"],
    "_api.frames.forecasting": ["backtest", "forecast"],
    "_api.bridge": ["bridge"],
    "_repair.methods.diagnostics": ["Pooled", "pool"],
    "_api.smooth": ["Smoothed", "smooth"],
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f".{module}", __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
