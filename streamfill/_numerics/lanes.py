"""Functions of WIDTH floats at a time, for the networks."""

from .._jit import Lanes, if_less, kernel


@kernel
def exponential(x: Lanes) -> Lanes:
    """Within a millionth up to 15, and level past 50. A short series for x / 256 is squared."""
    x = clip(x, -50.0, 50.0) * (1.0 / 256)
    power = 1.0 + x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120)))))
    for _ in range(8):
        power = power * power
    return power


@kernel
def clip(x: Lanes, low: float, high: float) -> Lanes:
    return if_less(x, low, low, if_less(x, high, x, high))
