"""Online gap filling and forecasting for live multivariate feeds.

The names in `__all__` are the public interface. They load on first use, so that importing the
package, and the command line's help, stay quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._codec import StateError
    from ._engine.engine import Engine
    from ._engine.records import Record
    from ._engine.settings import Settings
    from ._engine.ticks import Tick
    from ._frames.backfill import Repair, backfill
    from ._models.answers import Interval, Joint
    from ._models.auto.model import Auto
    from ._models.dlm.components import Level, Matrices, Noise, Regression, Season, Trend
    from ._models.dlm.distributions import MIW, MatrixT
    from ._models.dlm.miw import MIWDLM
    from ._models.dlm.pspp import PSPP
    from ._models.loading import from_bytes
    from ._models.model import Model
    from ._models.wrappers import Imputer, Regressor
    from ._repair.control import bridge
    from ._repair.diagnostics import Pooled, pool
    from ._repair.smoothing import Smoothed, smooth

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
    "bridge",
    "from_bytes",
    "pool",
    "smooth",
]

_HOMES = {
    "_codec": ["StateError"],
    "_engine.engine": ["Engine"],
    "_engine.records": ["Record"],
    "_engine.settings": ["Settings"],
    "_engine.ticks": ["Tick"],
    "_models.answers": ["Interval", "Joint"],
    "_models.auto.model": ["Auto"],
    "_models.model": ["Model"],
    "_models.dlm.components": ["Level", "Matrices", "Noise", "Regression", "Season", "Trend"],
    "_models.dlm.distributions": ["MIW", "MatrixT"],
    "_models.loading": ["from_bytes"],
    "_models.dlm.miw": ["MIWDLM"],
    "_models.dlm.pspp": ["PSPP"],
    "_models.wrappers": ["Imputer", "Regressor"],
    "_frames.backfill": ["Repair", "backfill"],
    "_repair.control": ["bridge"],
    "_repair.diagnostics": ["Pooled", "pool"],
    "_repair.smoothing": ["Smoothed", "smooth"],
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
