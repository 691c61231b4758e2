"""Rows that take turns: labels that hide several series, and the tariffs of one meter."""

import itertools
from collections.abc import Iterator

import numpy as np

from streamfill._engine.resolved import ResolvedSettings
from streamfill._numerics.gaps import mean_of_known
from streamfill._time.times import DAY
from streamfill._types import Floats, Ints, Mask

from ..notices.errors import UserError
from ..notices.words import listing
from .read.reader import Reader

_FEWEST_ROWS = 8


def check_turns(reader: Reader, resolved: ResolvedSettings) -> Iterator[str]:
    """Yields warnings. Timed series that would be merged stop it, unless that was asked for."""
    if len(reader.streams) < _FEWEST_ROWS:
        return
    head, day = reader.head(), np.inf
    times = head.rows.astype(float)
    if reader.times is not None:
        day = np.inf if reader.times.counts_steps else DAY
        times = reader.times.positions(reader.times.counts_steps)[head.rows].astype(float)
    keys, counts = np.unique(reader.keys[head.rows], return_counts=True)
    largest = reader.keys[head.rows] == keys[counts.argmax()]
    for name, cells in head.labels.items():
        kinds, labels = np.unique(
            np.array([cell[:80] for cell in cells])[largest], return_inverse=True
        )
        others = [head.names[k] != name for k in head.series[0].tolist()]
        verdict = _take_turns(
            labels, times[largest], head.values[largest][:, others], day, not all(others)
        )
        if verdict is not False and "" not in kinds:
            doubt = f"the labels in {name!r} ({listing(kinds.tolist(), 3)}) take turns, and "
            doubt += (
                f"{'seem to' if verdict else 'may'} be series of their own. {reader.choices(name)}"
            )
            if verdict and reader.times is not None and not resolved.aggregate:
                raise UserError(doubt)
            yield doubt
    if resolved.grid and reader.times is not None and not resolved.series.max_fill:
        first = reader.streams[head.rows] == reader.streams[head.rows[0]]
        rows, columns = np.nonzero(~np.isnan(head.values) & first[:, None])
        slots = resolved.grid.locate_all(reader.times.take(head.rows))[0]
        yield from _of_registers(head.names, head.series[rows, columns], slots[rows])


def _take_turns(
    labels: Ints, times: Floats, values: Floats, day: float, numbers: bool
) -> bool | None:
    """Whether the rows of each label are a series of their own, or None if they only may be.

    A status also changes now and then, but it has no beat of its own, and the values run on across
    its changes. Labels that are `numbers`, and so perhaps readings, must show both signs.
    """
    counts, changes = np.bincount(labels), labels[1:] != labels[:-1]
    if len(counts) < 2 or len(labels) < 4 * len(counts) or changes.sum() < 6:
        return False
    gaps, turns = np.diff(times), [np.flatnonzero(labels == k) for k in np.flatnonzero(counts > 2)]
    steady, days = _is_steady(gaps), float(np.median(gaps)) / day
    if steady and days >= 0.25 and _is_calendar(days * len(counts)) and len(counts) > 2:
        return False  # the shifts of a day, the days of a week, or the parts of a year
    beats = len(turns) > 1 and all(_is_steady(np.diff(times[rows])) for rows in turns)
    beats = beats and any(changes[rows[:-1]].mean() > 0.6 for rows in turns)
    apart = (beats or changes.mean() >= 0.3) and _apart(values, changes, turns)
    if numbers:
        return beats and apart
    if apart or (beats and (len(counts) < 5 or not steady)):
        return True
    return None if beats or (changes.mean() >= 0.3 and not steady) else False


def _is_steady(gaps: Floats) -> bool:
    usual = np.median(gaps)
    return bool(usual > 0 and np.mean(np.abs(gaps - usual) <= 0.25 * usual) > 0.7)


def _is_calendar(days: float) -> bool:
    return any(abs(days / cycle - 1) < 0.05 for cycle in (1, 5, 7, 365))


def _apart(values: Floats, changes: Mask, turns: list[Ints]) -> bool:
    """Whether most columns move far more across a change of label than within one."""
    across = mean_of_known(np.abs(np.diff(values, axis=0))[changes], 0)
    within = mean_of_known(np.abs(np.vstack([np.diff(values[rows], axis=0) for rows in turns])), 0)
    return bool(2 * (across > 3 * within).sum() > (across > 0).sum())


def _of_registers(names: list[str], series: Ints, slots: Ints) -> Iterator[str]:
    """Series that relieve each other, as a day and a night tariff do. Each reading has its slot."""
    steps, places = np.unique(slots, return_inverse=True)
    shown, series = np.unique(series, return_inverse=True)
    if len(shown) > 200:
        return
    present = np.zeros((len(steps), len(shown)), np.float32)
    present[places, series] = 1
    together, follows = present.T @ present, present[:-1].T @ present[1:]
    lasting = np.diag(follows) >= 0.5 * np.diag(together)
    relieved = (together == 0) & (follows >= 2) & lasting & lasting[:, None]
    if some := list(itertools.compress(shown.tolist(), relieved.any(0) | relieved.any(1))):
        yield (
            f"{listing([names[k] for k in some])} relieve each other, as a meter's tariffs do. "
            "Filling each while another counts would double their total: if those are no gaps, "
            "pass --max-fill 0"
        )
