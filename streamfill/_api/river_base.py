"""River's `Forecaster`, without the second or two that importing `river.time_series` takes.

The class lives in a small module of a heavy package. Loading that module alone, under its own
name, gives the very class that River finds there later.
"""

import importlib.machinery
import importlib.util
import sys
from typing import TYPE_CHECKING

_NAME = "river.time_series.base"


def _load_alone() -> None:
    package = importlib.util.find_spec("river.time_series")
    folders = package.submodule_search_locations if package else None
    spec = importlib.machinery.PathFinder.find_spec(_NAME, folders) if folders else None
    if spec and spec.loader:
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        sys.modules.setdefault(_NAME, module)


if TYPE_CHECKING:
    from river.time_series.base import Forecaster
else:
    if _NAME not in sys.modules:
        _load_alone()
    Forecaster = importlib.import_module(_NAME).Forecaster

__all__ = ["Forecaster"]
