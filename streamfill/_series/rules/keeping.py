"""Moving estimates until they keep to the rules: each the more, the less certain it is."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._jit import kernel, parallel_entry
from ..._types import Array, Floats, Ints
from ..buffers import LOWER, MEAN, STD, UPPER

ROUNDS, CLOSE = 500, 1e-14  # of projecting on each rule in turn; and what is then left, as a share
PATIENCE = 20  # rounds
CONSTANT, EQUAL = 0, 1
WEIGHT, LOW, HIGH, WHOLE, BEFORE = range(5)
ALL, TOLD = 0, 1


class Rules(NamedTuple):
    """The told ones come first, and there is room for some that are found."""

    counts: Ints  # [2]
    starts: Array  # [rules + 1] of each one's terms
    series: Array  # [terms]
    slopes: Floats  # [terms]
    facts: Floats  # [rules, 2]
    # Of each series in this step. Its weight is 0 for a reading, and NaN if it has no usable value.
    cells: Floats  # [5, series]


def packed(
    rules: Sequence[tuple[Mapping[int, float], float, bool]], p: int, room: int = 0
) -> Rules:
    """`room` is for so many more terms, in rules of two or more."""
    starts = np.cumsum([0, *(len(rule[0]) for rule in rules), *[0] * (room // 2)], dtype=np.int32)
    series = np.array([j for rule in rules for j in rule[0]] + [0] * room, np.int32)
    slopes = np.array([slope for rule in rules for slope in rule[0].values()] + [0] * room, float)
    facts = np.array([rule[1:] for rule in rules] + [(0, 0)] * (room // 2), float).reshape(-1, 2)
    return Rules(np.full(2, len(rules), np.int64), starts, series, slopes, facts, np.zeros((5, p)))


@kernel
def measure(rules: Rules, k: int, values: Floats) -> tuple[float, float, float, int]:
    """By how much rule k is off, the size of its terms, their variance, and how many can move."""
    off, size, variance, free = rules.facts[k, CONSTANT], abs(rules.facts[k, CONSTANT]), 0.0, 0
    for term in range(rules.starts[k], rules.starts[k + 1]):
        j, slope = rules.series[term], rules.slopes[term]
        off, size = off + slope * values[j], size + abs(slope * values[j])
        variance += slope**2 * rules.cells[WEIGHT, j]
        free += rules.cells[WEIGHT, j] > 0.0
    return off, size, variance, free


@kernel
def project(rules: Rules, values: Floats, fewest: int) -> None:
    """Only rules with at least so many estimates count. One that is then exact is moved no more."""
    cells = rules.cells
    for turn in range(1, ROUNDS):
        moved = False
        if turn % PATIENCE == 0:  # weights that are far apart make for slow progress
            for j in range(values.size):
                cells[WEIGHT, j] = math.sqrt(cells[WEIGHT, j])
        for k in range(rules.counts[ALL]):
            off, size, variance, free = measure(rules, k, values)
            equal = rules.facts[k, EQUAL] > 0.0
            if free < fewest or not variance + abs(off) < math.inf or not (equal or off > 0.0):
                continue
            moved |= abs(off) > CLOSE * size
            for term in range(rules.starts[k], rules.starts[k + 1]):
                j = rules.series[term]
                if cells[WEIGHT, j]:
                    value = values[j] - off * rules.slopes[term] * cells[WEIGHT, j] / variance
                    values[j] = min(max(value, cells[LOW, j]), cells[HIGH, j])
                    cells[WEIGHT, j] *= not (equal and free == 1)
        if not moved:
            return


@kernel
def keep(rules: Rules, rows: Floats, fewest: int) -> None:
    """`rows` is an answer, [4, series]. The caller has set all of `cells` but BEFORE."""
    cells, values = rules.cells, rows[MEAN]
    for j in range(values.size):
        cells[BEFORE, j] = values[j] if cells[WEIGHT, j] > 0.0 else math.nan
    last = values.size
    for j in range(last + 1):  # each count is made whole in turn, and the rest make up for it
        if j == 0 or (cells[WHOLE, j - 1] and not math.isnan(cells[BEFORE, j - 1])):
            if j:
                values[j - 1] = values[j - 1] + 0.5 - (values[j - 1] + 0.5) % 1.0
                cells[WEIGHT, j - 1] = 0.0
            project(rules, values, fewest)
    for j in range(last):
        if not math.isnan(cells[BEFORE, j]):
            for end in LOWER, UPPER:
                shifted = rows[end, j] + values[j] - cells[BEFORE, j]
                rows[end, j] = min(max(shifted, cells[LOW, j]), cells[HIGH, j])
            cells[WEIGHT, j] = 1.0
    for k in range(rules.counts[ALL] * (fewest == 1)):
        off, _, variance, free = measure(rules, k, values)
        if free == 1 and variance + abs(off) < math.inf:
            narrow(rules, k, rows, off)


@kernel
def narrow(rules: Rules, k: int, rows: Floats, off: float) -> None:
    """A rule in which all else was read is a bound on its one estimate, or gives it exactly."""
    for term in range(rules.starts[k], rules.starts[k + 1]):
        j, slope = rules.series[term], rules.slopes[term]
        if rules.cells[WEIGHT, j] > 0.0:
            mean, bound = rows[MEAN, j], rows[MEAN, j] - off / slope
            if rules.facts[k, EQUAL]:
                rows[STD, j], rows[LOWER, j], rows[UPPER, j] = 0.0, mean, mean
            elif slope > 0.0:
                rows[UPPER, j] = max(min(rows[UPPER, j], bound), mean)
            else:
                rows[LOWER, j] = min(max(rows[LOWER, j], bound), mean)


@parallel_entry
def keep_all(rules: Rules, answers: Floats, weights: Floats, fewest: int) -> None:
    """For each row of a table: `answers` is [rows, 4, series]."""
    for row in range(answers.shape[0]):
        for j in range(weights.shape[1]):
            rules.cells[WEIGHT, j] = weights[row, j]
        keep(rules, answers[row], fewest)
