"""Learning a series' kind, range and rate from its readings."""

import math

from .._jit import kernel, parallel_entry
from .._types import Floats
from . import state as codes
from .kinds import angle, counter, gauge, state
from .rules import finding, keeping
from .screening import SHORTEST_STUCK, is_further, screen
from .sentinels import LEAP
from .state import CEILING, FLOOR, Layer, Traits

USUAL_RATE = 0.005  # of the mean move, and of the shares of repeats and of rests
ZEROS_RATE = 0.0005
REGULAR = 8  # equal spacings in a row that show a slower rate at once
SLOW_BELOW, SLOW_UNTIL = 0.08, 0.2  # shares of adjacent readings


@kernel
def note(layer: Layer, values: Floats, steps: float) -> None:
    """Learn from the tick that was screened, and move on so many steps."""
    finding.note(layer, values)
    for j in range(values.size):
        series: Traits = layer.learned.traits[j]
        verdict = layer.verdicts[j]
        if verdict != codes.MISSING:
            note_run(layer, j, values[j])
        if verdict in (codes.READING, codes.RESET):
            note_reading(layer, j, values[j])
        else:
            series.gap += steps
            series.silence = 0.0 if verdict == codes.STUCK else series.silence + steps
            if series.kind == codes.COUNTER and layer.totals[j] > series.reached:
                series.reached = layer.totals[j]
        if series.kind == codes.COUNTER:
            counter.advance(series, steps)
            counter.begin_again(series, layer.totals[j], steps)


@kernel
def note_run(layer: Layer, j: int, value: float) -> None:
    series: Traits = layer.learned.traits[j]
    verdict, repeated = layer.verdicts[j], value == series.latest
    if verdict < codes.IGNORED:
        layer.learned.ignored[j, verdict] += 1.0
        if verdict == codes.SENTINEL and repeated and series.refused:
            layer.learned.ignored[j, verdict] += 1.0  # the first of the run was only doubted
    if not repeated and series.latest == series.last:
        note_ended_run(layer, j)
    if not repeated:
        series.leapt = is_further(series, value, LEAP)
    series.latest, series.run = value, series.run + 1.0 if repeated else 1.0
    series.zeros += max(ZEROS_RATE, 1.0 / (series.count + series.run)) * (
        (value == 0.0) - series.zeros
    )
    series.deaths = (1.0 - ZEROS_RATE) * series.deaths + (value == 0.0 and not repeated)
    series.stuck = verdict == codes.STUCK and series.run >= SHORTEST_STUCK
    series.refused = series.refused + 1.0 if verdict == codes.DOUBTED else 0.0


@kernel
def note_ended_run(layer: Layer, j: int) -> None:
    """A run at zero or at an end of the range is a rest, and says nothing of other runs."""
    series, ends = layer.learned.traits[j], layer.learned.ends
    if series.last in (0.0, ends[j, FLOOR].value, ends[j, CEILING].value):
        return
    longest = min(series.run, 1.5 * series.longest + 1.0) if series.stuck else series.run
    series.longest = max(series.longest, longest)
    share = 1.0 - 1.0 / series.run if not series.stuck else 0.0
    weight = min((1.0 if series.stuck else series.run) * usual_rate(series), 1.0)
    series.repeats += weight * (share - series.repeats)


@kernel
def usual_rate(series: Traits) -> float:
    return max(USUAL_RATE, 1.0 / max(series.count, 1.0))


@kernel
def note_reading(layer: Layer, j: int, value: float) -> None:
    series: Traits = layer.learned.traits[j]
    total, recovered = layer.totals[j], counter.is_recovery(series, value)
    fell = layer.verdicts[j] == codes.RESET
    counter.note_fall(series, value, fell, recovered)
    if series.count:
        note_spacing(series)
        note_change(series, value, layer.options.memory, recovered)
    if fell and not total > series.last + series.offset:  # what it rose meanwhile is unknown
        total = series.last + series.offset
    if fell or recovered or series.kind == codes.ANGLE:
        series.offset = total - value
    if fell or value != series.last:
        series.fell_from = series.last if fell else math.nan
    for side in range(2):
        gauge.note_end(layer, j, side, value)
    on_floor = value == layer.learned.ends[j, FLOOR].value
    series.rested += usual_rate(series) * (on_floor - series.rested)
    state.note_value(layer, j, value)
    series.last, series.count, series.reached = value, series.count + 1.0, -math.inf
    series.gap = series.silence = 0.0
    if layer.options.kinds[j] == codes.UNTOLD:
        series.kind = evident_kind(layer, j)


@kernel
def note_spacing(series: Traits) -> None:
    spacing = series.silence + 1.0
    series.regular = series.regular + 1.0 if spacing == series.spacing else 0.0
    if spacing > 1.0:
        recurs = spacing == series.spacing
        series.recurring = series.recurring + 1.0 if recurs else int(series.recurring) // 2
        series.spacing = spacing
    series.adjacent += max(0.04, 1.0 / series.count) * ((spacing == 1.0) - series.adjacent)
    if series.regular >= REGULAR:
        series.adjacent = 0.0
    series.slow = series.adjacent < (SLOW_UNTIL if series.slow else SLOW_BELOW)


@kernel
def note_change(series: Traits, value: float, memory: float, recovered: bool) -> None:
    change = value - (series.fell_from if recovered else series.last)
    size, steps = angle.note_move(series, abs(change)), series.gap + 1.0
    if series.count > 10 and series.move:
        size = min(size, 100.0 * series.move * steps)
    series.changes += change != 0.0
    counter.note_change(series, value, change, size, memory)
    series.move += usual_rate(series) * (size / math.sqrt(steps) - series.move)


@kernel
def evident_kind(layer: Layer, j: int) -> int:
    series, ends = layer.learned.traits[j], layer.learned.ends
    if state.is_evident(layer, j):
        return codes.STATE
    if angle.is_evident(series, ends[j, FLOOR].value, ends[j, CEILING].value):
        return codes.ANGLE
    return codes.COUNTER if series.rises >= counter.RISES + series.falls else codes.GAUGE


@parallel_entry
def survey(
    layer: Layer, table: Floats, verdicts: Floats, violations: Floats, limits: Floats
) -> None:
    """Learn from each row of a table, with no model. Gives its verdicts, and the final limits."""
    for row in range(table.shape[0]):
        screen(layer, table[row], verdicts[row])  # what a model would be shown is of no use here
        note(layer, table[row], 1.0)
        for j in range(table.shape[1]):
            verdicts[row, j] = layer.verdicts[j]
            violations[row, j] = layer.rules.cells[keeping.BEFORE, j]
    finding.gather(layer)
    for j in range(table.shape[1]):
        for side in range(2):
            limits[j, side] = gauge.limit(layer, j, side)
