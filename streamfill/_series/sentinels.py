"""What a sentinel is: a number that a logger writes when it has no reading.

The live layer compiles `is_code` and `grade`, and applies them to the readings so far. A repair and
a file's warning `find` them among all of a series' readings. Nothing here loads the compiler.
"""

import math

import numpy as np

from .._types import Floats

# The grades of a value: a reading; one such as 99, which may be either; one that is a sentinel if
# it recurs; and one that is at once.
PLAIN, PEGGED, ODD, CODE = range(4)

LEAP = 8.0  # usual moves; only a value that is reached by one can be a sentinel
WILD = 1e6  # ranges
PATIENCE = 16  # repeats, after which a far value may be meant
SETTLED = 20  # readings that show what is usual


def is_code(value: float) -> bool:
    """Whether it is one that loggers use: nines, the end of an integer type, and so on."""
    size = abs(value)
    if 9.9e36 <= size <= 3.5e38 or size in (9999.0, 8888.0, 7777.0, 7999.0) or value == -127.0:
        return True
    for shift in 1.0, 10.0, 100.0, 1000.0:
        digits = size * shift
        if not 98 < digits < 1e13 or abs(digits - round(digits)) > 1e-7 * min(digits, 1e5):
            continue
        whole = round(digits)
        if size >= 99 and 10.0 ** round(math.log10(whole + 1)) == whole + 1:
            return True
        for top in 2**15, 2**16, 2**31, 2**32:
            if whole == top - 1 or (whole == top and value < 0):
                return True
    return False


def grade(
    value: float, code: bool, low: float, high: float, bounds: Floats, varied: bool, lively: bool
) -> int:
    """Of a value outside the range of the other readings, which is NaN if there are none.

    A `varied` series has more than a few values, and a `lively` one has seldom repeated them.
    """
    if not math.isinf(bounds[int(value > low if low <= high else value > 0.0)]):
        return PLAIN  # the user has said how far the series goes on that side
    beyond, span, negative = max(value - high, low - value), high - low, value < 0.0 <= low
    lowest = -99 if negative else -999 if math.isnan(low) else -9999
    if code and not lowest < value < 9999:
        return CODE
    if code and varied and beyond > span > 0.0:
        return PEGGED if 0.0 < value < 100.0 else CODE  # a percentage can stay at 99.9
    return ODD if beyond > WILD * span > 0.0 or (negative and lively and value % 1 == 0) else PLAIN


def find(readings: Floats, bounds: Floats | None = None, *, varied: bool = True) -> list[float]:
    """The sentinels among a series' values, which are in order and have no NaN.

    A wild one need not recur, as it would leave no precision for the others.
    """
    usual, suspects = _set_apart(np.unique(readings))
    if not suspects:
        return []
    (low, high), found = usual[[0, -1]] if usual.size else (math.nan, math.nan), []
    moves = np.abs(np.diff(readings[(low <= readings) & (readings <= high)]))
    bounds = np.array([-math.inf, math.inf]) if bounds is None else bounds
    for value in suspects:
        edges = np.flatnonzero(np.diff(readings == value, prepend=False, append=False))
        longest = (edges[1::2] - edges[::2]).max()
        beside = np.pad(readings, 1, "reflect")[edges + np.arange(len(edges)) % 2]
        leapt = np.abs(beside - value).mean() >= LEAP * moves.sum() / max(len(moves), 1)
        traits = varied and len(usual) > 6, varied and len(usual) >= SETTLED
        graded = grade(value, is_code(value), low, high, bounds, *traits) if leapt else PLAIN
        wild = graded == ODD and max(value - high, low - value) > WILD * (high - low)
        recurs = longest > 1 or len(edges[::2]) >= 3
        doubtful = graded == ODD or (graded == PEGGED and longest <= PATIENCE)
        if graded == CODE or wild or (doubtful and recurs):
            found.append(value)
    return found


def _set_apart(distinct: Floats) -> tuple[Floats, list[float]]:
    """The sorted values without those at either end that could be sentinels; and those."""
    suspects: list[float] = []
    if not distinct.size:
        return distinct, suspects
    middle = distinct[len(distinct) // 2]
    scale = np.sort(np.abs(distinct - middle))[int(0.7 * (len(distinct) - 1))]
    far = WILD * (scale if len(distinct) >= 5 else max(scale, 1.0))  # a few show no scale
    for end in 0, -1:
        while distinct.size:
            value = distinct[end].item()
            if not (is_code(value) or abs(value - middle) > far or value < 0.0 <= distinct[:2][-1]):
                break
            suspects.append(value)
            distinct = distinct[:-1] if end else distinct[1:]
    return distinct, suspects
