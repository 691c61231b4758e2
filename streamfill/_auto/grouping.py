"""Grouping a wide stream's series by what has lately moved together."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._state.schema import learned, switch
from .._types import Array, Floats, Ints, Name

GROUP, DISTRICT = 20, 4  # series in one filter, and groups whose series may explain each other
MOVES, STRIDE, SPAN = 400, 2, 4  # rows on record, steps to a row, and rows to a move that counts
BLOCK = 6 * DISTRICT * GROUP  # series that are all compared, which keeps the cost near linear
CLOSEST = 3  # neighbours by which a series' group is judged
GAIN, LONE_GAIN = 0.03, 0.4  # in their squared correlation, on average or for any one series


class Moves(NamedTuple):
    regrouping: int = switch("regrouping")
    changes: Array = learned("move", "series", dtype=np.float32)  # empty if there is one group


@kernel
def update(moves: Moves, before: Floats, now: Floats, clock: int) -> None:
    if moves.changes.size:
        row = moves.changes[clock // STRIDE % MOVES]
        for j in range(row.size):
            change = min(max(now[j] - before[j], -1e15), 1e15)
            row[j] = row[j] + change if clock % STRIDE else change


def better_groups(
    districts: Sequence[Moves], groups: Sequence[Sequence[Name]]
) -> list[list[Name]] | None:
    """New groups, in districts, if they are clearly better than the present ones."""
    if len(groups) < 2 or not districts[0].regrouping:
        return None
    names, moves = [name for group in groups for name in group], _moves(districts)
    present = np.split(np.arange(len(names)), np.cumsum([len(group) for group in groups])[:-1])
    found: list[Ints] = []
    left: list[Ints] = []
    for block in _blocks(moves, np.arange(len(names))):
        likeness = (moves[block] @ moves[block].T).round(9) ** 2
        ordered = [block[group] for group in _in_districts(_merged(likeness), likeness)]
        whole = len(ordered) - len(ordered) % DISTRICT
        found, left = found + ordered[:whole], left + ordered[whole:]
    found += left
    gains = _closeness(moves, found) - _closeness(moves, present)
    if gains.mean() < (0.0 if gains.max() > LONE_GAIN else GAIN):
        return None
    return [[names[place] for place in np.sort(group).tolist()] for group in found]


def _moves(districts: Sequence[Moves]) -> Floats:
    """[series, rows], of length 1: changes over a few steps, with the wildest cut down."""
    changes = np.vstack([district.changes.T for district in districts]).astype(float)
    moves = np.sum([np.roll(changes, rows, axis=1) for rows in range(SPAN)], axis=0)
    most = 6 * np.abs(moves).sum(axis=1, keepdims=True) / np.c_[(moves != 0).sum(axis=1) + 1]
    moves = np.clip(moves, -most, most) * (most > 1e-9)
    unit: Floats = moves / (np.linalg.norm(moves, axis=1, keepdims=True) + 1e-300)
    return unit


def _blocks(moves: Floats, members: Ints) -> Iterator[Ints]:
    """Halve the series by their part in their main direction, until there are few enough."""
    if len(members) <= BLOCK:
        yield members
        return
    chosen = moves[members]
    main = np.linalg.eigh(chosen.T @ chosen).eigenvectors[:, -1]
    for half in np.array_split(np.argsort(np.abs(chosen @ main).round(9), kind="stable"), 2):
        yield from _blocks(moves, members[half])


def _merged(likeness: Floats) -> list[Ints]:
    """Average linkage, in which no two clusters join that would be too many for a group."""
    links, sizes = likeness.copy(), np.ones(len(likeness))
    labels = np.arange(len(likeness))
    np.fill_diagonal(links, -np.inf)
    while True:
        a, b = np.unravel_index(links.argmax(), links.shape)
        if links[a, b] == -np.inf:
            return [np.flatnonzero(labels == label) for label in np.unique(labels)]
        joined = (sizes[a] * links[a] + sizes[b] * links[b]) / (sizes[a] + sizes[b])
        sizes[a] += sizes[b]
        links[a] = links[:, a] = np.where(sizes + sizes[a] <= GROUP, joined, -np.inf)
        links[b] = links[:, b] = -np.inf
        labels[labels == b] = a


def _in_districts(groups: list[Ints], likeness: Floats) -> list[Ints]:
    """In an order in which each district's groups are close to each other."""
    links = np.array([[likeness[np.ix_(a, b)].max(axis=1).mean() for b in groups] for a in groups])
    links += links.T
    order, free = list[int](), np.ones(len(groups), bool)
    np.fill_diagonal(links, 0.0)
    while free.any():
        begun = order[len(order) - len(order) % DISTRICT :]
        pull = links[begun].sum(axis=0) if begun else links[free].max(axis=0)
        order.append(int(np.where(free, pull, -1.0).argmax()))
        free[order[-1]] = False
    return [groups[index] for index in order]


def _closeness(moves: Floats, groups: list[Ints]) -> Floats:
    close = np.zeros(len(moves))
    for group in groups:
        likeness = (moves[group] @ moves[group].T) ** 2
        np.fill_diagonal(likeness, 0.0)
        close[group] = np.sort(likeness, axis=1)[:, -CLOSEST:].sum(axis=1) / CLOSEST
    return close
