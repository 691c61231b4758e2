"""Learning a series' kind, range and rate from its readings."""

import math

from .._jit import kernel, parallel_entry
from .._types import Floats
from .answers import MARGIN, limit, rests
from .screening import is_leap, is_recovery, screen
from .state import (
    ANGLE,
    CEILING,
    COUNTER,
    DOUBTED,
    FLOOR,
    GAUGE,
    IGNORED,
    MISSING,
    READING,
    RESET,
    SENTINEL,
    STATE,
    STUCK,
    TURN,
    UNTOLD,
    VALUE,
    VISITS,
    End,
    Layer,
    Traits,
)

USUAL_RATE = 0.005  # of the mean move, and of the shares of repeats and of rests
TREND_STEPS = 300.0  # behind a counter's usual rise
WEANING = 10_000.0  # steps over which a model that has learned that rise itself is relieved of it
RISES, FALL, FALL_TO_ZERO = 20.0, 150.0, 4.0  # that make a counter, and how many a fall undoes
CROSSINGS, SHORT_STEP = 3, 45.0
MOST_STATES, STATE_READINGS = 6, 30  # of a state that is found untold
REGULAR = 8  # equal spacings in a row that show a slower rate at once
SLOW_BELOW, SLOW_UNTIL = 0.08, 0.2  # shares of adjacent readings


@kernel
def note(layer: Layer, values: Floats, steps: float) -> None:
    """Learn from the tick that was screened, and move on so many steps."""
    for j in range(values.size):
        series: Traits = layer.learned.traits[j]
        verdict = layer.verdicts[j]
        if verdict != MISSING:
            note_run(layer, j, values[j])
        if verdict in (READING, RESET):
            note_reading(layer, j, values[j])
        else:
            series.gap += steps
            series.silence = 0.0 if verdict == STUCK else series.silence + steps
            if series.kind == COUNTER and layer.totals[j] > series.reached:
                series.reached = layer.totals[j]
        if series.kind == COUNTER:
            series.trend += steps * series.rate * series.detrended
            series.detrended = min(series.detrended + steps / WEANING, 1.0)


@kernel
def note_run(layer: Layer, j: int, value: float) -> None:
    series: Traits = layer.learned.traits[j]
    verdict, repeated = layer.verdicts[j], value == series.latest
    if verdict < IGNORED:
        layer.learned.ignored[j, verdict] += 1.0
        if verdict == SENTINEL and repeated and series.refused:
            layer.learned.ignored[j, verdict] += 1.0  # the first of the run was only doubted
    if not repeated and series.latest == series.last:
        note_ended_run(layer, j)
    if not repeated:
        series.leapt = is_leap(series, value)
    series.latest, series.run = value, series.run + 1.0 if repeated else 1.0
    series.stuck = verdict == STUCK
    series.refused = series.refused + 1.0 if verdict == DOUBTED else 0.0


@kernel
def note_ended_run(layer: Layer, j: int) -> None:
    """A run at zero or at an end of the range is a rest, and says nothing of other runs."""
    series: Traits = layer.learned.traits[j]
    if series.last in (
        0.0,
        layer.learned.ends[j, FLOOR].value,
        layer.learned.ends[j, CEILING].value,
    ):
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
    total, recovered = layer.totals[j], is_recovery(series, value)
    if series.count:
        note_spacing(series)
        note_change(series, value, layer.options.memory, recovered)
    fell = layer.verdicts[j] == RESET
    if fell and not total > series.last + series.offset:  # what it rose meanwhile is unknown
        total = series.last + series.offset
    if fell or recovered or series.kind == ANGLE:
        series.offset = total - value
    if fell or value != series.last:
        series.fell_from = series.last if fell else math.nan
    for side in range(2):
        note_end(layer, j, side, value)
    floor: End = layer.learned.ends[j, FLOOR]
    series.rested += usual_rate(series) * ((value == floor.value) - series.rested)
    note_state(layer, j, value)
    series.last, series.count, series.reached = value, series.count + 1.0, -math.inf
    series.gap = series.silence = 0.0
    if layer.options.kinds[j] == UNTOLD:
        series.kind = plain_kind(layer, j)


@kernel
def note_spacing(series: Traits) -> None:
    spacing = series.silence + 1.0
    series.regular = series.regular + 1.0 if spacing == series.spacing else 0.0
    if spacing > 1.0:
        series.recurring = (
            series.recurring + 1.0 if spacing == series.spacing else series.recurring // 2
        )
        series.spacing = spacing
    series.adjacent += max(0.04, 1.0 / series.count) * ((spacing == 1.0) - series.adjacent)
    if series.regular >= REGULAR:
        series.adjacent = 0.0
    series.slow = series.adjacent < (SLOW_UNTIL if series.slow else SLOW_BELOW)


@kernel
def note_change(series: Traits, value: float, memory: float, recovered: bool) -> None:
    change = value - (series.fell_from if recovered else series.last)
    size, steps, kept = abs(change), series.gap + 1.0, 1.0 - 1.0 / memory
    if TURN / 2 < size <= TURN:
        across = TURN - size < min(max(4.0 * series.move, 10.0), SHORT_STEP)
        series.jumps, series.crossings = series.jumps + 1.0, series.crossings + across
        size = TURN - size if across else size
    if size:
        fall = FALL_TO_ZERO if 0.0 <= value < series.last / 2 else FALL
        series.rises = kept * series.rises + (change > 0.0)
        series.falls = kept * series.falls + (fall if change < 0.0 else 0.0)
    if series.count > 10 and series.move:
        size = min(size, 100.0 * series.move * steps)
    series.move += usual_rate(series) * (size / math.sqrt(steps) - series.move)
    if change >= 0.0:
        share = min(max(steps / TREND_STEPS, 1.0 / series.count), 1.0)
        series.rate += share * (min(change, size) / steps - series.rate)


@kernel
def note_end(layer: Layer, j: int, side: int, value: float) -> None:
    """Coming back to an end counts for more than staying there, and passing it counts against."""
    series: Traits = layer.learned.traits[j]
    end: End = layer.learned.ends[j, side]
    inward = 1.0 if side == FLOOR else -1.0
    inside = inward * (value - end.value)
    margin = MARGIN * abs(layer.learned.ends[j, 1 - side].value - end.value)
    if not inside >= 0.0:
        rested, slight = rests(end), -inside <= margin
        end.near = max(end.near - 2.0, 0.0) if slight else 0.0
        end.value, end.exact = value, 1.0
        end.broken += rested and not rests(end) and margin > 0.0
    elif inside <= margin:
        stayed = inward * (series.last - end.value) <= margin
        end.near = min(end.near + (0.25 if stayed and value else 1.0), 20.0 * 2.0**end.broken)
        end.exact += inside == 0.0
    elif not rests(end):
        end.near = max(end.near - 0.01, 0.0)


@kernel
def note_state(layer: Layer, j: int, value: float) -> None:
    """Count the value. A told state that has no room left gives it the place of the rarest."""
    series: Traits = layer.learned.traits[j]
    states, told = layer.learned.states[j], layer.options.kinds[j] == STATE
    room = states.shape[0] if told else MOST_STATES
    if series.distinct > room:
        return
    rarest = 0
    for k in range(int(series.distinct)):
        if states[k, VALUE] == value:
            states[k, VISITS] += 1.0
            return
        rarest = k if states[k, VISITS] < states[rarest, VISITS] else rarest
    place = int(series.distinct) if series.distinct < room else rarest
    series.distinct += series.distinct < room or not told
    states[place, VALUE], states[place, VISITS] = value, 1.0


@kernel
def plain_kind(layer: Layer, j: int) -> int:
    series: Traits = layer.learned.traits[j]
    if 2 <= series.distinct <= MOST_STATES and series.count >= STATE_READINGS:
        once = 0
        for k in range(int(series.distinct)):
            once += layer.learned.states[j, k, VISITS] < 2
        if once <= (series.distinct > 2 and series.kind == STATE):
            return STATE
    low, high = layer.learned.ends[j, FLOOR].value, layer.learned.ends[j, CEILING].value
    crosses = series.crossings >= max(CROSSINGS, series.jumps / 5)
    if crosses and low >= 0.0 and high <= TURN and series.rested < 0.2 and series.distinct > 6:
        return ANGLE
    return COUNTER if series.rises >= RISES + series.falls else GAUGE


@parallel_entry
def survey(layer: Layer, table: Floats, verdicts: Floats, limits: Floats) -> None:
    """Learn from each row of a table, with no model. Gives its verdicts, and the final limits."""
    for row in range(table.shape[0]):
        screen(layer, table[row], verdicts[row])  # what a model would be shown is of no use here
        note(layer, table[row], 1.0)
        for j in range(table.shape[1]):
            verdicts[row, j] = layer.verdicts[j]
    for j in range(table.shape[1]):
        for side in range(2):
            limits[j, side] = limit(layer, j, side)
