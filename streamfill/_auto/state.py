"""The parts of `Auto`. Each declares its own state, and this page only lists them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._series.buffers import Buffers
from .._series.state import Layer
from .._state.schema import derived, learned, part, scratch
from .._types import Floats, Ints
from . import sisters as newcomers
from .breaks import Breaks
from .calibration import Calibration
from .candidates import States, muted_columns
from .candidates.multirate import Multirate
from .combine import corrector
from .combine.corrector import Corrector
from .combine.neighbours import Neighbours
from .combine.weights import Weights
from .grouping import Moves
from .guard import Guard
from .holdout import Scores
from .inputs.calendar import Calendar
from .inputs.regressors import Regressors
from .inputs.state import Inputs
from .search import Search
from .sisters import Sisters

FIRST_REVIEW = 200  # steps until the groups and the leaders are first looked at


class District(NamedTuple):
    """Up to a few groups of series. Only the filters tell its groups apart."""

    members: Ints  # the places of its series in the buffers
    muted: Ints = derived(muted_columns)
    user: Ints = scratch(1, dtype=np.int64)  # the model whose work the scratch holds
    inputs: Inputs = part(Inputs)
    candidates: Any = part(States)
    multirate: Multirate = part(Multirate)
    scores: Scores = part(Scores)
    neighbours: Neighbours = part(Neighbours)
    weights: Weights = part(Weights)
    corrector: Corrector = part(Corrector, corrector.axes)
    calibration: Calibration = part(Calibration)
    guard: Guard = part(Guard)
    breaks: Breaks = part(Breaks)
    moves: Moves = part(Moves)


class Common(NamedTuple):
    calendar: Calendar = part(Calendar)
    regressors: Regressors = part(Regressors)
    search: Search = part(Search)
    sisters: Sisters = part(Sisters, newcomers.axes)
    review: Ints = learned(1, start=FIRST_REVIEW, dtype=np.int64)  # steps until the next
    maintenance: Ints = scratch(1, dtype=np.int64)  # 1 while Python has work to do
    stage: Ints = scratch(1, dtype=np.int64)  # how far the work in the scratch has come
    asked: Floats = scratch("asked")  # the tick, the level and the regressors that it is for


class Auto(NamedTuple):
    size: int
    districts: Sequence[District]  # a Many
    common: Common
    ahead: Regressors  # as a forecast moves them on
    buffers: Buffers
    layer: Layer
