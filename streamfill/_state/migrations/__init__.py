"""Bringing a saved model up to today's format, one version at a time.

A step takes the header and the arrays of one version, and changes them into those of the next. It
imports nothing from the models, so it stays right as they change. An array that a step leaves out
starts afresh, and so does a field of a record that the header's `axes` don't list.
"""

import numpy as np

from ..._types import Json
from ..container import VERSION, Arrays
from . import from_1, from_2, from_3, from_4

STEPS = {1: from_1.upgrade, 2: from_2.upgrade, 3: from_3.upgrade, 4: from_4.upgrade}


def upgrade(header: Json, arrays: Arrays) -> tuple[Json, Arrays]:
    header, changed = {"axes": {}} | header, dict(arrays)
    with np.errstate(all="ignore"):
        for version in range(header["version"], VERSION):
            changed = STEPS[version](header, changed)
    return header, changed
