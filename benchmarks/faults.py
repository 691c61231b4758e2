"""Faults of four kinds, put into real tables at known places; and the alarms of `Auto`."""

from typing import NamedTuple

import numpy as np

import streamfill

KINDS = ("spike", "shift", "stuck", "departure")
LASTS = {"spike": 1, "shift": 40, "stuck": 40, "departure": 40}  # rows
ALLOWED = {"spike": 1, "shift": 3, "stuck": 20, "departure": 20}  # rows in which an alarm counts
SPACING = 70  # rows from one fault to the next


class Fault(NamedTuple):
    kind: str
    row: int
    series: int


def alarms(values, period=0, **options):
    """[rows, series]: whether `Auto` flags each reading."""
    model, raised = streamfill.Auto(period or None, **options), np.zeros(values.shape, bool)
    _, found = model.fill_many(np.asarray(values, float), with_anomalies=True)
    raised[found["row"], found["series"]] = True
    return raised


def varying(table):
    """Its first eight such series. River takes one at a time, and is slow."""
    return table.values[:, np.nanstd(table.values, axis=0) > 0][:, :8]


def inject(values, kinds=KINDS, seed=0):
    """The table with faults after its first fifth, one at a time, and the list of them.

    A spike is 5 of its series' sds, and a shift 2. A stuck series repeats its last value. One that
    departs makes each of its moves the other way, and has a neighbour that moves with it.
    """
    random, faulty, faults = np.random.default_rng(seed), values.copy(), []
    sds, moves = np.nanstd(values, axis=0), np.nan_to_num(np.diff(values, axis=0))
    related = (np.abs(np.nan_to_num(np.corrcoef(moves.T))) > 0.7).sum(axis=0) > 1
    for turn, row in enumerate(range(len(values) // 5, len(values) - SPACING, SPACING)):
        kind = kinds[turn % len(kinds)]
        rows = slice(row, row + LASTS[kind])
        fit = ~np.isnan(values[row - 1 : row + ALLOWED[kind]]).any(axis=0) & (sds > 0)
        if kind in ("stuck", "departure"):  # neither shows in a series that rests
            fit &= (moves[row : row + ALLOWED[kind]] != 0).mean(axis=0) > 0.8
        if kind == "departure":
            fit &= related
        if not fit.any():
            continue
        j, sign = random.choice(np.flatnonzero(fit)), random.choice([-1, 1])
        before, real = values[row - 1, j], values[rows, j]
        faulty[rows, j] = {
            "spike": real + 5 * sign * sds[j],
            "shift": real + 2 * sign * sds[j],
            "stuck": before + 0 * real,
            "departure": 2 * before - real,
        }[kind]
        faults.append(Fault(kind, row, int(j)))
    return faulty, faults


def caught(alarms, faults):
    """By kind, whether each fault's own series had an alarm in time."""
    found = {kind: [] for kind in KINDS}
    for kind, row, series in faults:
        found[kind].append(alarms[row : row + ALLOWED[kind], series].any())
    return found
