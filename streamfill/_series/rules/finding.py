"""The rules in the series layer: finding those that every reading keeps, and applying all."""

import math

from ..._jit import kernel
from ..._types import Floats
from .. import state as codes
from ..buffers import STD
from ..kinds.gauge import limit
from ..kinds.state import MOST_STATES
from ..state import CEILING, FLOOR, Layer, Traits
from .keeping import (
    ALL,
    BEFORE,
    CONSTANT,
    EQUAL,
    HIGH,
    LOW,
    TOLD,
    WEIGHT,
    WHOLE,
    Rules,
    keep,
    measure,
)

MOST_SERIES, ROOM = 30, 240  # of a stream in which rules are looked for; and their terms
# By chance, about half of the times that one series comes this near another, in usual moves, it
# passes it. So a rule takes this many such times; or for a sum, rows that keep it.
NEAR, PROOF = 0.1, 12.0
EXACT, SLIGHT = 1e-8, 1e-4  # a sum is kept to within this share of its terms, and of their moves
BROKEN = -1.0
KEPT, GIVEN_UP, FOUND = range(3)


@kernel
def note(layer: Layer, values: Floats) -> None:
    """Before the readings of this tick are noted."""
    rules, complete = layer.rules, True
    if not (layer.learned.orders.size or rules.counts[TOLD]):
        return
    for j in range(values.size):
        read = layer.verdicts[j] in (codes.READING, codes.RESET, codes.STUCK)
        rules.cells[WEIGHT, j] = 0.0 if read else math.nan
        rules.cells[BEFORE, j] = 0.0  # or 1, if its reading breaks a rule
        complete &= read
    search = layer.learned.search
    for k in range(rules.counts[TOLD]):
        if is_broken(rules, k, values):
            for term in range(rules.starts[k], rules.starts[k + 1]):
                rules.cells[BEFORE, rules.series[term]] = 1.0
    for j in range(values.size if rules.counts[TOLD] else 0):
        layer.learned.traits[j].violations += rules.cells[BEFORE, j]
    note_orders(layer, values)
    if search[GIVEN_UP] < layer.learned.sums.shape[0]:
        note_sums(layer, values, complete)
        search[FOUND] = max(search[FOUND], 1.0 * (search[KEPT] >= PROOF))


@kernel
def is_broken(rules: Rules, k: int, values: Floats) -> bool:
    """By more than the rounding of its readings explains."""
    off, size, variance, _ = measure(rules, k, values)
    off = abs(off) if rules.facts[k, EQUAL] else off
    if not off + variance > 1e-12 * size:
        return False
    digit, slopes = 1.0, 0.0
    for term in range(rules.starts[k], rules.starts[k + 1]):
        slopes += abs(rules.slopes[term])
        while digit > 1e-7 and abs((values[rules.series[term]] / digit + 0.5) % 1.0 - 0.5) > 1e-6:
            digit /= 10.0
    return digit == 1.0 or off > 0.5 * slopes * digit


@kernel
def note_orders(layer: Layer, values: Floats) -> None:
    orders, unread = layer.learned.orders, layer.rules.cells[WEIGHT]
    for low in range(orders.shape[0]):
        series: Traits = layer.learned.traits[low]
        for high in range(orders.shape[0] if unread[low] == 0.0 else 0):
            if orders[low, high] == BROKEN:
                continue
            room = values[high] - values[low] + unread[high]
            if room < 0.0 or high == low:
                orders[low, high] = BROKEN
            elif room <= NEAR * series.move and series.distinct > MOST_STATES and values[low]:
                other: Traits = layer.learned.traits[high]
                orders[low, high] += values[low] != series.last and values[high] != other.last
                if orders[low, high] >= PROOF:
                    orders[low, high], layer.learned.search[FOUND] = PROOF, 1.0


@kernel
def note_sums(layer: Layer, values: Floats, complete: bool) -> None:
    """Gaussian elimination, a row at a time. `sums` plus the identity has the relations that all
    complete rows have kept, and a row of zeros for each that was given up."""
    sums, search, offs = layer.learned.sums, layer.learned.search, layer.rules.cells[LOW]
    if not (complete or search[KEPT] >= PROOF):
        return
    pivot, worst = -1, 0.0
    for k in range(sums.shape[0]):
        offs[k], size, moves = 0.0, 1e-300, 0.0
        for j in range(sums.shape[0]):
            slope = sums[k, j] + (j == k)
            if complete or abs(slope) > 1e-5:
                term = slope * values[j] + layer.rules.cells[WEIGHT, j]
                offs[k], size = offs[k] + term, size + abs(term)
                moves += abs(slope) * layer.learned.traits[j].move
        allowed = min(EXACT * size, SLIGHT * moves + 1e-13 * size)
        if abs(offs[k]) > max(allowed, worst * size):
            pivot, worst = k, abs(offs[k]) / size
    if pivot < 0:
        search[KEPT] += complete
        return
    search[KEPT], search[GIVEN_UP] = 0.0, search[GIVEN_UP] + 1.0
    for j in range(sums.shape[0]):
        slope = sums[pivot, j] + (j == pivot)
        for k in range(sums.shape[0]):
            if k == pivot:
                sums[k, j] = -1.0 * (j == k)
            elif complete:
                sums[k, j] -= offs[k] / offs[pivot] * slope
            sums[k, j] = sums[k, j] if search[GIVEN_UP] < sums.shape[0] else 0.0  # to save nothing


@kernel
def gather(layer: Layer) -> None:
    """Put the rules that were found after the told ones."""
    rules, sums, orders = layer.rules, layer.learned.sums, layer.learned.orders
    rules.counts[ALL], search = rules.counts[TOLD], layer.learned.search
    summed = search[KEPT] >= PROOF and search[GIVEN_UP] < sums.shape[0]
    for k in range(sums.shape[0] if search[FOUND] else 0):
        end, plain = rules.starts[rules.counts[ALL]], summed
        if end + 3 * sums.shape[0] > rules.series.size:
            return
        for j in range(sums.shape[0]):
            slope = sums[k, j] + (j == k)
            if abs(slope) > 1e-5:
                varied = layer.learned.traits[j].distinct > MOST_STATES
                plain &= abs(abs(slope) - 1.0) < 1e-5 and varied
                rules.series[end], rules.slopes[end] = j, 1.0 if slope > 0.0 else -1.0
                end += 1
        if plain and end - rules.starts[rules.counts[ALL]] > 1:
            add(rules, end, 1.0)
        for j in range(sums.shape[0]):
            if orders[k, j] == PROOF:
                end = rules.starts[rules.counts[ALL]]
                rules.series[end], rules.slopes[end] = k, 1.0
                rules.series[end + 1], rules.slopes[end + 1] = j, -1.0
                add(rules, end + 2, 0.0)


@kernel
def add(rules: Rules, end: int, equal: float) -> None:
    k = rules.counts[ALL]
    rules.facts[k, CONSTANT], rules.facts[k, EQUAL] = 0.0, equal
    rules.starts[k + 1], rules.counts[ALL] = end, k + 1


@kernel
def apply(layer: Layer, rows: Floats, values: Floats, filling: bool) -> None:
    """To an answer, [4, series]. Unless it is `filling` these values, all are estimates."""
    if not (layer.rules.counts[TOLD] or layer.learned.search[FOUND]):
        return
    gather(layer)
    cells, bounds = layer.rules.cells, layer.options.bounds
    for j in range(values.size):
        series: Traits = layer.learned.traits[j]
        cells[WEIGHT, j] = rows[STD, j] ** 2 * (series.kind <= codes.COUNTER)
        if filling and not math.isnan(values[j]):
            read = layer.verdicts[j] in (codes.READING, codes.RESET, codes.STUCK)
            cells[WEIGHT, j] = 0.0 if read else math.nan
        gauge = series.kind == codes.GAUGE
        cells[LOW, j] = max(limit(layer, j, FLOOR) if gauge else series.last, bounds[j, FLOOR])
        cells[HIGH, j] = min(limit(layer, j, CEILING) if gauge else math.inf, bounds[j, CEILING])
        cells[WHOLE, j] = layer.options.kinds[j] == codes.COUNT and not layer.options.expected
    keep(layer.rules, rows, 1)
