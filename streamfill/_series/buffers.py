"""The arrays through which every model's kernels take a tick and give their answers."""

import math
from typing import NamedTuple

from .._jit import kernel
from .._types import LARGEST_VALUE, Floats, Ints

MEAN, STD, LOWER, UPPER = range(4)
LARGEST_SCORE = 1e12
# What a model's `step` entry can do: with a tick, and then with a block of them.
FILL, PREDICT, LEARN, JUDGE, REPORT, RUN, PATH = range(7)
REFUSED, DONE, MAINTAIN = range(3)  # its outcome for a tick; the last if Python has work to do
EXPECTED, SD, FORECAST, FORECAST_SD = range(4)  # rows of `basis`
SCORE, REASON, ACTIVE = 1, 2, 3  # in `alarms`, after EXPECTED


class Buffers(NamedTuple):
    names: Ints  # [series + 1] the address of each, and last that of None
    values: Floats  # [series] as they came, NaN where missing
    tick: Floats  # [series] what the model is shown of them; the same array, if that is all
    inputs: Floats  # [features], NaN where missing
    filled: Floats  # [4, series]: MEAN, STD, LOWER and UPPER of this step
    forecast: Floats  # [4, series]: the same, before the step is seen
    score: Floats  # [1]
    basis: Floats  # [4, series] of an alarm: a value's estimate from all else, and from the past
    alarms: Floats  # [4, series] the score is 0 where there is none
    alarm_count: Ints  # [2] of those raised, and of the faults that go on
    memo: Floats  # [1 + series + features] the last quantile and tick, or first a 0
    quantiles: Floats  # Student's t for 1, 2, ... degrees of freedom; the last is the normal's


class Block(NamedTuple):
    """Rows to learn from, or steps to forecast. Of each answer, the leading rows that fit."""

    table: Floats  # [rows, series]
    inputs: Floats  # [rows, features]
    fills: Floats  # [rows, up to 4, series]
    forecasts: Floats
    start: int = 0  # the rows of the same call that came before these
    skipped: int = 0  # the steps of a silence that are crossed before the first row


@kernel
def in_range(values: Floats) -> bool:
    valid = True
    for i in range(values.size):
        valid &= not abs(values[i]) > LARGEST_VALUE
    return valid


@kernel
def repeats(buffers: Buffers) -> bool:
    """Whether the work for this very tick is still at hand, as when `learn_one` follows `fill_one`.

    Remembers the tick. Whatever spoils the work must call `forget`.
    """
    same = buffers.memo[0] == buffers.quantiles[buffers.quantiles.size - 1]
    for i in range(buffers.memo.size - 1):
        value = (
            buffers.values[i] if i < buffers.tick.size else buffers.inputs[i - buffers.tick.size]
        )
        before, buffers.memo[1 + i] = buffers.memo[1 + i], value
        same &= (value == before) | (math.isnan(value) & math.isnan(before))
    buffers.memo[0] = buffers.quantiles[buffers.quantiles.size - 1]
    return bool(same)


@kernel
def forget(buffers: Buffers) -> None:
    buffers.memo[0] = 0.0


@kernel
def report(answer: Floats, series: int, mean: float, std: float, quantile: float) -> None:
    answer[MEAN, series] = mean
    answer[STD, series] = std
    answer[LOWER, series] = mean - quantile * std
    answer[UPPER, series] = mean + quantile * std


@kernel
def read_row(buffers: Buffers, block: Block, row: int) -> None:
    for j in range(block.table.shape[1]):
        buffers.values[j] = block.table[row, j]
    for k in range(buffers.inputs.size):
        buffers.inputs[k] = block.inputs[row, k]
