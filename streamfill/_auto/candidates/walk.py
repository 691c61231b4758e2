"""A random walk whose steps are correlated: it expects no change but what the tick shows."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._jit import WIDTH, kernel, load, nth, store
from ..._state.schema import derived, parts
from ..._types import Floats
from ..inputs.state import Inputs
from ..tasks import FAR, FORECAST, MEAN
from . import kalman

COLUMNS = ("walk",)
INDIVIDUAL = 0.3  # how far a series' volatility is its own, and not its group's


class State(NamedTuple):
    size: int = derived(lambda axes: len(axes["group"]))
    groups: Sequence[kalman.Filter] = parts(
        kalman.Filter, lambda axes: kalman.axes_by_group(axes, 1, 1)
    )


@kernel
def propose(state: State, inputs: Inputs, task: int, out: Floats) -> None:
    for index in range(state.size):
        f = nth(state.groups, index)
        if task in (FORECAST, FAR):
            for j in range(f.slow.size):
                out[MEAN, f.first + j, 0] = f.predicted[MEAN, j] = f.mean[0, j]
                f.transition[j, j] = 1.0
        if task == FORECAST:
            rate_support(f.correlation, inputs.support[f.first :, f.first : f.first + f.slow.size])
        if task != FAR:
            kalman.propose(f, inputs, task, INDIVIDUAL, out)


@kernel
def rate_support(correlation: Floats, support: Floats) -> None:
    """A neighbour helps as far as it is correlated. A twin is nearly all the help that there is."""
    for j in range(correlation.shape[0]):
        for k in range(0, correlation.shape[0], WIDTH):
            shared = load(correlation, j, k) * load(correlation, j, k)
            store(support, j, k, shared / (1.001 - shared) + 1e-3)
        support[j, j] = 0.0


@kernel
def update(state: State, inputs: Inputs) -> None:
    for index in range(state.size):
        kalman.absorb(nth(state.groups, index), inputs)
        kalman.move_on(nth(state.groups, index), inputs)
