"""A local level fitted to a table with holes, and the values that stand out from it."""

import math
from collections.abc import Sequence

import numpy as np

from ..._jit import parallel_entry
from ..._numerics.gaps import blurred, interpolated, neighbours
from ..._parts import Switch
from ..._types import Floats, Mask
from . import smoothing

_STRAIGHT = Switch("repair straight values")
_GAINS = np.array(
    [0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 0.999]
)


@parallel_entry
def profile_gains(
    values: Floats, gains: Floats, kept: float, deviances: Floats, variances: Floats
) -> None:
    """For each gain K and series: the one-step variance, and -2 log likelihood at it.

    A local level with noise (1 - K) s and evolution K^2 s has the one-step variance s.
    The level keeps the share `kept` of itself in a step.
    """
    for k in range(gains.size):
        noise, evolution = 1.0 - gains[k], gains[k] ** 2
        for j in range(values.shape[1]):
            level, variance, squares, count = math.nan, noise, 0.0, 0
            logarithm, running = 0.0, 1.0
            for t in range(values.shape[0]):
                level, variance = kept * level, kept**2 * variance + evolution
                if math.isnan(values[t, j]):
                    continue
                if math.isnan(level):
                    level, variance = values[t, j], noise
                    continue
                innovation_var, error = variance + noise, values[t, j] - level
                share = variance / innovation_var
                level, variance = level + share * error, share * noise
                squares, count, running = (
                    squares + error**2 / innovation_var,
                    count + 1,
                    running * innovation_var,
                )
                if running > 1e100:
                    logarithm, running = logarithm + math.log(running), 1.0
            variances[k, j] = squares / max(count, 1) + 1e-12
            deviances[k, j] = logarithm + math.log(running) + count * math.log(variances[k, j])


def fit(values: Floats, persistences: Sequence[float] = (1.0,)) -> tuple[float, Floats, float]:
    """The likeliest gain K; a first one-step covariance S, with noise (1 - K) S and evolution
    K^2 S; and the likeliest persistence."""
    deviances, variances = np.zeros((2, len(persistences), len(_GAINS), values.shape[1]))
    for k, kept in enumerate(persistences):
        profile_gains(np.ascontiguousarray(values), _GAINS, kept, deviances[k], variances[k])
    # A level that returns leaves no doubt about the mean, so it must be clearly likelier.
    charges = np.log(len(values) + 1.0) * (np.array(persistences) < 1)[:, None, None]
    which, best = divmod(int((deviances + charges).sum(axis=2).argmin()), len(_GAINS))
    scale = np.sqrt(variances[which, best])
    changes = np.clip(np.diff(interpolated(values), axis=0) / scale, -3, 3)
    products = changes.T @ changes + (len(scale) + 0.01 * len(changes)) * np.eye(len(scale))
    scale /= np.sqrt(products.diagonal())
    return float(_GAINS[best]), products * np.outer(scale, scale), persistences[which]


def spikes(values: Floats, resting: Mask) -> Floats:
    """Each value's leave-one-out residual, in the usual size of those around it.

    It is 0 unless the value also stands out from both its neighbours. A step's edge doesn't.
    Values that are `resting` on a floor set no scale, or every shower of rain would stand out.
    """
    gain, covariance, _ = fit(values)
    eye, missing = np.eye(len(covariance)), np.isnan(values)
    model = eye, eye, (1 - gain) * covariance, gain**2 * covariance, eye[:1] * 0, 1e4 * eye
    residuals, std, _ = np.nan_to_num(smoothing.run(values, *model, with_states=False).residuals)
    sizes = np.abs(residuals) / np.where(std > 0, std, 1.0)
    active = ~missing & (~resting | ((~missing & ~resting).sum(axis=0) < 5))
    sized, count = np.where(active, sizes, 0.0), np.maximum(active.sum(axis=0), 1)
    usual = sized.sum(axis=0) / count
    for _ in range(2):  # a huge spike must not set the scale that it is judged by
        usual = np.minimum(sized, 4 * usual).sum(axis=0) / count + 1e-3
    nearby = blurred(np.where(active, np.minimum(sizes, 8 * usual), usual), 15)
    scores: Floats = sizes / (1.25 * np.maximum(nearby, usual))
    before, after = neighbours(missing)
    padded = np.vstack([values, np.full(len(eye), np.nan)])
    edge = np.full(len(eye), -1)
    for rows in np.vstack([edge, before[:-1]]), np.vstack([after[1:], edge]):
        rise = (values - np.take_along_axis(padded, rows, axis=0)) * np.sign(residuals)
        scores[rise < np.abs(residuals) / 2] = 0.0
    bends = np.abs(np.diff(values, 2, axis=0))  # nor does one that goes on along a line
    if _STRAIGHT:
        for side in np.s_[2:], np.s_[:-2]:
            scores[side][bends < np.abs(residuals[side]) / 10] = 0.0
    return scores
