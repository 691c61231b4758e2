"""Looking through the history for series that drive others, as a regressor would."""

import numpy as np

from ..._jit import pin
from ..._numerics.bends import gains
from ..._types import Ints
from .history import LENGTH, History, write_out

STEADY = 0.98  # the share of its recent steps in which a driver has been read
FEWEST, EVIDENT, MOST = 300, 0.12, 3  # steps; a share that bends explain; and drivers


def find(history: History, period: float) -> Ints:
    """Their places among the series, the clearest first."""
    rows, steady = int(min(history.steps.min(), LENGTH)), history.read > STEADY
    if rows < FEWEST or len(steady) < 2 or not steady.any():
        return np.zeros(0, np.int64)
    write_out(pin(history), values := np.empty((len(steady), rows)))
    table = (values - values[:, :1]).T
    table = table / (np.ptp(table, axis=0) + 1e-300)
    table = (table - table.mean(axis=0)) / (table.std(axis=0) + 1e-12)
    harmonics = np.arange(1, min(4, period // 2) + 1)
    angles = np.outer(np.arange(rows), 2 * np.pi * harmonics / max(period, 1))
    best = gains(table, np.dstack([np.cos(angles), np.sin(angles)]).reshape(rows, -1)).max(axis=1)
    return np.array(sorted(np.flatnonzero(best * steady > EVIDENT), key=lambda j: -best[j]), int)
