"""Bridging one gap, as users call it."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import is_named
from .._core.answers import LEVEL, Interval, quantiles
from .._dlm.components import check_covariance
from .._repair.methods import control
from .._types import MAX_HORIZON, Floats
from .frames.table import Table


def bridge(
    history: object,
    steps: int,
    end: object,
    order: int | None = 1,
    *,
    x: object = None,
    coefficients: ArrayLike | None = None,
    intercept: ArrayLike = 0.0,
    noise: ArrayLike | None = None,
    with_interval: bool = False,
    level: float = LEVEL,
) -> Floats | Any:  # with `with_interval`, an Interval of four
    """The `steps` values between the last of `history` and `end`, as an array.

    Parameters
    ----------
    history
        One series or a table of several, with no gaps.
    end
        The value after the gap, observed or supplied. Of several series, some may be None.
        For a frame it may be a dict or a pandas Series, which goes by the names of the columns.
    order
        Of the autoregression that is fitted to `history`. None chooses it by BIC.
    x
        Regressors for the history, the gap and the end. They replace the autoregression.
    coefficients, intercept
        A model to use in place of a fitted one: a number or a matrix for each lag.
    noise
        The covariance that weighs the steering. By default that of the model's errors on
        `history`; the identity gives the paper's unweighted problem.
    with_interval, level
        Whether to give an `Interval` of four arrays, and the share that it should hold.

    Examples
    --------
    >>> bridge([9, 10], 5, 15, coefficients=[0.6, 0.3], intercept=1).round(3).tolist()
    [10.662, 11.445, 12.176, 13.011, 13.616]
    """
    source = Table(history)
    past, p = source.values, len(source.names)
    if is_named(end) and source.named:
        names = [source.label] if source.flat else source.names
        if unknown := [name for name, _ in end.items() if name not in names]:
            raise ValueError(f"end names {unknown[0]!r}, which is no column of history")
        end = [end.get(name) for name in names]
    target = Table(np.atleast_1d(np.array(end, object))).values.ravel()
    if np.isnan(past).any() or not len(past):
        raise ValueError("history must have values and no gaps; `backfill` takes tables with gaps")
    if target.shape != (p,):
        raise ValueError(f"end must have a value or None for each of the {p} series")
    if not 0 <= steps <= MAX_HORIZON:
        raise ValueError(f"steps must be from 0 to {MAX_HORIZON:,}, got {steps!r}")
    if x is None:
        free, responses, errors = control.by_autoregression(
            past, steps + 1, order, coefficients, intercept
        )
    else:
        free, responses, errors = control.by_regression(past, steps + 1, Table(x).values)
    covariance = control.noise_of(errors, p) if noise is None else np.array(noise, float, ndmin=2)
    if covariance.shape != (p, p):
        raise ValueError(f"noise must be {p} by {p}")
    check_covariance(covariance, "noise", definite=False)
    mean, variance = control.steer(free, responses, covariance, target)
    if with_interval and noise is None and not len(errors):
        raise ValueError("intervals need `noise`, or a history longer than the model's order")
    std, half = np.sqrt(variance), quantiles(level)[-1]
    tables = [
        t[:, 0] if source.flat else t for t in (mean, std, mean - half * std, mean + half * std)
    ]
    return Interval(*tables) if with_interval else tables[0]
