"""The record of changes in which a model that was told no period looks for one."""

import math
from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._series.periods import CHANNELS, REVIEWS, ROWS, WIDEST_ROW, find_period
from .._state.schema import learned
from .._types import Array, Ints
from .inputs.screening import Screen

DUE, RECORDED, WIDTH = range(3)  # steps until the next look, on record, and to a row
SETTLED = 12  # cycles on record, after which the last look but one is spared


class Search(NamedTuple):
    steps: Ints = learned(3, start=lambda _: np.array([REVIEWS[0], 0, 1]), dtype=np.int64)
    history: Array = learned("row", CHANNELS, dtype=np.float32)  # with room until the next look


@kernel
def update(search: Search, screen: Screen, members: Ints) -> None:
    """Add each series' standardised change to one of a few channels.

    Only readings count, so a change across a gap is spread evenly over it.
    """
    history, recorded, width = search.history, search.steps[RECORDED], max(search.steps[WIDTH], 1)
    if not history.size:
        return
    for j in range(members.size):
        steps = screen.gap[j] + 1.0
        change = (screen.z[j] - screen.accepted[j]) / math.sqrt(screen.movement[j])
        if abs(change) < 1e6 and 1 <= steps <= recorded + 1:
            change = min(max(change / steps, -4.0), 4.0)
            for step in range(recorded + 1 - int(steps), min(recorded + 1, len(history) * width)):
                history[step // width, members[j] % CHANNELS] += change


@kernel
def count_steps(search: Search, steps: int) -> bool:
    """Whether it is time to look."""
    if search.history.size:
        search.steps[DUE] -= steps
        search.steps[RECORDED] += steps
    return bool(search.history.size > 0 and search.steps[DUE] <= 0)


def look(
    search: Search, current: float | None, supposed: float | None
) -> tuple[float | None, Search | None]:
    """The period; and the search as it goes on, unless it is over."""
    history = np.pad(search.history, ((0, ROWS - len(search.history)), (0, 0)))
    _, steps, width = search.steps.tolist()
    found = find_period(history[: steps // width].astype(float), width, current) or supposed
    settled = found is not None and steps > SETTLED * found
    if settled and ROWS <= steps // width < 2 * ROWS:
        return found, None
    if steps // width >= 2 * ROWS or (steps // width >= ROWS and width >= WIDEST_ROW):
        history[:], steps, width = 0, 0, 1
    elif steps // width >= ROWS:
        halved = history[::2] + history[1::2]
        history[: len(halved)], history[len(halved) :], width = halved, 0, 2 * width
    looks = [rows * width for rows in REVIEWS if not (settled and ROWS / 2 < rows < ROWS)]
    due = min(look for look in looks if look > steps)
    return found, Search(
        np.array([due - steps, steps, width], np.int64), history[: due // width].copy()
    )


def check(search: Search) -> None:
    due, steps, width = search.steps.tolist()
    possible = 1 <= width <= WIDEST_ROW and 0 <= steps <= steps + due <= ROWS * width
    if search.history.size and not possible:
        raise ValueError("its search for a period is impossible")
