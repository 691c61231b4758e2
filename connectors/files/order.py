"""The order in which the rows of a surveyed file are taken."""

from typing import NamedTuple

import numpy as np

from streamfill._time.clock import FAR
from streamfill._time.grid import Grid
from streamfill._time.stamps import Stamps
from streamfill._types import Ints, Mask


class Order(NamedTuple):
    rows: Ints
    sorted: bool  # whether that is not the file's own
    absurd: Ints  # rows that are left out


def find_order(
    times: Stamps | None, streams: Ints, grid: Grid | None, *, together: bool = False
) -> Order:
    """The rows of streams that are modelled `together` go by time across all of them."""
    rows: Ints = np.arange(len(streams))
    if times is None:
        return Order(rows, False, rows[:0])
    absurd = _absurd(times, streams, grid) if grid else np.zeros(len(rows), bool)
    rows, positions = rows[~absurd], times.positions(times.counts_steps)
    grouped = rows[np.argsort(streams[rows], kind="stable")]
    moves = np.diff(positions[grouped])[np.diff(streams[grouped]) == 0]
    falls, by_time = (moves < 0).sum(), rows[np.argsort(positions[rows], kind="stable")]
    # With no step, local times that fall back an hour once a year are in order as they are.
    in_turn = not grid and falls < 0.02 * len(moves) and not np.diff(positions[by_time]).all()
    disordered = bool((falls and not in_turn) or (together and (by_time != rows).any()))
    return Order(by_time if disordered else rows, disordered, np.flatnonzero(absurd))


def _absurd(times: Stamps, streams: Ints, grid: Grid) -> Mask:
    """A time that is far from all others, between rows that go on as if it were not there."""
    slots, fractions = grid.locate_all(times)
    ranked, by_stream = np.lexsort((slots, streams)), np.argsort(streams, kind="stable")
    near = (np.diff(slots[ranked]) <= FAR) & (np.diff(streams[ranked]) == 0)
    lonely, between = np.zeros((2, len(slots)), bool)
    lonely[ranked] = ~(np.append(near, False) | np.append(False, near))
    order = slots[by_stream]
    between[by_stream[1:-1]] = (np.abs(order[2:] - order[:-2]) <= FAR) & (
        streams[by_stream[2:]] == streams[by_stream[:-2]]
    )
    if len(by_stream) > 2 and streams[by_stream[0]] == streams[by_stream[2]]:
        between[by_stream[0]] = order[0] > order[2] and 0 <= order[2] - order[1] <= FAR
    absurd: Mask = lonely & between & ~np.isnan(fractions)
    return absurd
