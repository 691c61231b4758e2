"""The candidates. Each is a module here, and is listed in NAMES.

A module has:

- `COLUMNS`, a name for each value that it proposes for a series;
- `State`, declared as `_state.schema` says, and `axes(outer)` if that needs axes of its own;
- `is_wanted(outer)`, if only some models have a use for it. The others get no columns for it;
- `propose(state, inputs, task, out)`, a kernel that writes `out[MEAN, j, column]`, or NaN for none,
  and changes nothing that is saved. It may add `out[STD, j, column]`. FAR comes step after step,
  from depth 0;
- `update(state, inputs)`, a kernel that learns from the tick, after all tasks but FAR have come.
"""

import collections
import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._jit import kernel
from ..._jit.unrolling import written_out
from ..._parts import Switch
from ..._state.schema import Axes, derived, part
from ..._types import Ints

NAMES = "walk", "joint", "neighbour_regression", "levels", "drivers"

MODULES = {name: importlib.import_module(f"{__name__}.{name}") for name in NAMES}
_SWITCHES = [Switch(name.replace("_", " ")) for name in NAMES[1:]]  # the first is the last resort


def columns(outer: Axes) -> list[Sequence[str]]:
    """Of each candidate."""
    wanted = (getattr(module, "is_wanted", bool)(outer) for module in MODULES.values())
    return [module.COLUMNS * on for module, on in zip(MODULES.values(), wanted, strict=True)]


_states = [part(module.State, getattr(module, "axes", lambda _: {})) for module in MODULES.values()]
_states.append(derived(lambda axes: np.cumsum([0, *map(len, columns(axes))], dtype=np.int64)))
States: Any = collections.namedtuple("States", [*NAMES, "ends"], defaults=_states)  # type: ignore[misc]

_proposing = [
    f"{name}.propose(states.{name}, inputs, task, "
    f"inputs.proposals[task][:, :, states.ends[{k}] : states.ends[{k + 1}]])"
    for k, name in enumerate(NAMES)
]
_updating = [f"{name}.update(states.{name}, inputs)" for name in NAMES]
propose = kernel(written_out("propose(states, inputs, task)", _proposing, MODULES))
update = kernel(written_out("update(states, inputs)", _updating, MODULES))


def muted_columns(outer: Axes) -> Ints:
    switches = zip(columns(outer), [True, *_SWITCHES], strict=True)
    return np.flatnonzero([not on for names, on in switches for _ in names])
