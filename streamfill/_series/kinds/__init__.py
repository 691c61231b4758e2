"""A file for each kind of series: the kernels of the live layer, and then its part in a repair."""

from ..state import ANGLE, COUNTER, HELD
from . import angle, counter, gauge, held, state

SHAPES = gauge.shape, counter.shape, angle.shape, state.shape, held.shape  # by the kinds' codes
TOTALS = {COUNTER: counter.totals, ANGLE: angle.totals, HELD: held.totals}  # else the readings
