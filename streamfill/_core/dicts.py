"""A tick from its dict into the buffers, and answers from the buffers into dicts.

In Python that took longer than a whole step of the filters. Dicts and names are passed by address,
so the caller must keep them alive.
"""

import math

from .._jit import kernel, objects
from .._series.buffers import MEAN, PREDICT, REPORT, STD, UPPER, Buffers, in_range
from .._types import Floats

VALUES, FILLED, FORECAST, FIELDS = range(4)  # in the tuple that a REPORT fills
KEYS = "mean", "std", "lower", "upper"  # which end that tuple


@kernel
def read(buffers: Buffers, tick: int) -> bool:
    """Whether the dict, or with none the buffers, hold only known names and usable numbers."""
    if not tick:
        return in_range(buffers.values)
    found, none = 0, buffers.names[buffers.values.size]
    for j in range(buffers.values.size):
        item, value = objects.dict_item(tick, buffers.names[j]), math.nan
        if item and item != none:
            objects.retain(item)  # its own conversion could take it out of the dict
            value = objects.as_float(item)
            objects.release(item)
        if value == -1.0 and objects.has_failed():
            objects.forget_failure()
            return False
        buffers.values[j], found = value, found + (item != 0)
    return found == objects.dict_size(tick) and in_range(buffers.values)


@kernel
def write(buffers: Buffers, action: int, answer: int) -> None:
    """The means into a dict; or for a REPORT, all into a tuple's dicts. A NaN is left out."""
    if not answer:
        return
    for j in range(buffers.values.size):
        name, fill, forecast = buffers.names[j], buffers.filled[MEAN, j], buffers.forecast[MEAN, j]
        if action != REPORT:
            put_number(answer, name, forecast if action == PREDICT else fill)
            continue
        put_number(objects.tuple_item(answer, VALUES), name, fill)
        if math.isnan(buffers.values[j]) and not math.isnan(fill):
            put(objects.tuple_item(answer, FILLED), name, described(buffers.filled, j, STD, answer))
        if not math.isnan(forecast):
            fields = described(buffers.forecast, j, MEAN, answer)
            put(objects.tuple_item(answer, FORECAST), name, fields)


@kernel
def described(rows: Floats, j: int, first: int, answer: int) -> int:
    """A new dict of column j, from row `first` on."""
    fields: int = objects.new_dict()
    if fields:
        for row in range(first, UPPER + 1):
            put(fields, objects.tuple_item(answer, FIELDS + row), objects.new_float(rows[row, j]))
    return fields


@kernel
def put_number(target: int, key: int, value: float) -> None:
    if not math.isnan(value):
        put(target, key, objects.new_float(value))


@kernel
def put(target: int, key: int, new: int) -> None:
    """Out of memory, there is no object, and Python raises the error as the entry returns."""
    if new:
        objects.set_item(target, key, new)
        objects.release(new)
