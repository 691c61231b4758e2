"""The candidates. Each is a module here, and is listed in NAMES.

A module has:

- `COLUMNS`, a name for each value that it proposes for a series;
- `State`, declared as `_state.schema` says, and `axes(outer)` if that needs axes of its own;
- `propose(state, inputs, task, out)`, a kernel that writes `out[MEAN, j, column]`, or NaN for none,
  and changes nothing that is saved. It may add `out[STD, j, column]`. FAR comes step after step,
  from depth 0;
- `update(state, inputs)`, a kernel that learns from the tick, after all tasks but FAR have come.
"""

import collections
import importlib
import itertools
from typing import Any

import numpy as np

from ..._jit import kernel
from ..._jit.unrolling import written_out
from ..._parts import Switch
from ..._state.schema import part
from ..._types import Ints

NAMES = "walk", "joint", "neighbour_regression", "levels"

MODULES = {name: importlib.import_module(f"{__name__}.{name}") for name in NAMES}
COLUMNS: list[str] = [column for module in MODULES.values() for column in module.COLUMNS]
_SWITCHES = [Switch(name.replace("_", " ")) for name in NAMES[1:]]  # the first is the last resort

_states = [part(module.State, getattr(module, "axes", lambda _: {})) for module in MODULES.values()]
States: Any = collections.namedtuple("States", NAMES, defaults=_states)  # type: ignore[misc]

_ends = itertools.pairwise(
    [0, *itertools.accumulate(len(module.COLUMNS) for module in MODULES.values())]
)
_proposing = [
    f"{name}.propose(states.{name}, inputs, task, inputs.proposals[task][:, :, {start}:{stop}])"
    for name, (start, stop) in zip(NAMES, _ends, strict=True)
]
_updating = [f"{name}.update(states.{name}, inputs)" for name in NAMES]
propose = kernel(written_out("propose(states, inputs, task)", _proposing, MODULES))
update = kernel(written_out("update(states, inputs)", _updating, MODULES))


def muted_columns() -> Ints:
    switches = zip(MODULES.values(), [True, *_SWITCHES], strict=True)
    return np.flatnonzero([not on for module, on in switches for _ in module.COLUMNS])
