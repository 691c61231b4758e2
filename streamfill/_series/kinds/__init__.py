"""A file for each kind of series: the kernels of the live layer, and then its part in a repair.

A counter's part in a repair has a file of its own, `register`.
"""

from ..state import ANGLE, COUNTER, HELD
from . import angle, gauge, held, register, state

SHAPES = gauge.shape, register.shape, angle.shape, state.shape, held.shape  # by the kinds' codes
TOTALS = {COUNTER: register.totals, ANGLE: angle.totals, HELD: held.totals}  # else the readings
