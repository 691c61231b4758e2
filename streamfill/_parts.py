"""A switch for each mechanism of `Auto` and of the `auto` repair, to measure what it earns.

The switches hold for the whole process, and no model saves them. `make ablation` sets them.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

# Of `Auto`: its candidates, their combination, the calibration and the guard.
OWN_EXPERT, JOINT_EXPERT, WEEK, LEADERS, GUIDES, TETHER, MULTIRATE, DRIFT, REGROUPING = range(9)
ERROR_WEIGHTS, FAVOUR, COMPANY, CORRECTOR, GAP_STACK, HORIZON_STACK = range(9, 15)
WIDENING, QUANTILES, VOLATILITY_AHEAD = range(15, 18)
TRUST, RELAPSE, DOUBT, REST, UNREAD_PHASES, SPIKES, REINS = range(18, 25)
# Of the repair, likewise.
REPAIR_JOINT, REPAIR_WAVES, REPAIR_WEEK, REPAIR_BOX_COX, REPAIR_LEADS = range(25, 30)
REPAIR_DETRENDED, REPAIR_MULTIRATE, REPAIR_WEIGHTS, REPAIR_NETWORK = range(30, 34)
REPAIR_QUANTILES, REPAIR_CLASSES, REPAIR_UNREAD_PHASES = range(34, 37)
REPAIR_SHRINKAGE, REPAIR_REACH, REPAIR_REST, REPAIR_SPIKES, PARTS = range(37, 42)

MUTED = np.zeros(PARTS, np.int64)  # kernels read it as `Group.muted`


@contextlib.contextmanager
def muting(*parts: int) -> Iterator[None]:
    """For models that are made and used inside the block."""
    before = MUTED.copy()
    MUTED[list(parts)] = 1
    try:
        yield
    finally:
        MUTED[:] = before
