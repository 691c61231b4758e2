"""A file for each kind of series: the kernels of the live layer, and then its part in a repair."""

from . import angle, counter, gauge, held, state

BY_CODE = gauge, counter, angle, state, held  # each has the `totals` and the `shape` of a column
