"""How fast the levels of a table move, by the likelihood that skips gaps."""

import math

from ..._jit import parallel_entry
from ..._types import Floats


@parallel_entry
def profile_gains(values: Floats, gains: Floats, deviances: Floats, variances: Floats) -> None:
    """For each gain K and series: the one-step variance, and -2 log likelihood at it.

    A local level with noise (1 - K) s and evolution K^2 s has the one-step variance s.
    """
    for k in range(gains.size):
        noise, evolution = 1.0 - gains[k], gains[k] ** 2
        for j in range(values.shape[1]):
            level, variance, squares, count = math.nan, noise, 0.0, 0
            logarithm, running = 0.0, 1.0
            for t in range(values.shape[0]):
                variance += evolution
                if math.isnan(values[t, j]):
                    continue
                if math.isnan(level):
                    level, variance = values[t, j], noise
                    continue
                spread, error = variance + noise, values[t, j] - level
                share = variance / spread
                level, variance = level + share * error, share * noise
                squares, count, running = squares + error**2 / spread, count + 1, running * spread
                if running > 1e100:
                    logarithm, running = logarithm + math.log(running), 1.0
            variances[k, j] = squares / max(count, 1) + 1e-12
            deviances[k, j] = logarithm + math.log(running) + count * math.log(variances[k, j])
