"""The control bridge (Abramov and Klebaner): the least steering that reaches a known endpoint."""

from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ..._api.frames.table import Table
from ..._checks import is_named
from ..._core.answers import LEVEL, Interval, quantiles
from ..._dlm.components import check_covariance
from ..._numerics.gaps import Estimate, interpolated
from ..._types import MAX_HORIZON, Floats
from ..candidates.autoregression import Autoregression, Form
from ..candidates.seasons import Seasons

MAX_ORDER = 6  # that is chosen automatically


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
        free, responses, errors = _autoregression(past, steps + 1, order, coefficients, intercept)
    else:
        free, responses, errors = _regression(past, steps + 1, Table(x).values)
    covariance = _noise(errors, p) if noise is None else np.array(noise, float, ndmin=2)
    if covariance.shape != (p, p):
        raise ValueError(f"noise must be {p} by {p}")
    check_covariance(covariance, "noise", definite=False)
    mean, variance = _steer(free, responses, covariance, target)
    if with_interval and noise is None and not len(errors):
        raise ValueError("intervals need `noise`, or a history longer than the model's order")
    std, half = np.sqrt(variance), quantiles(level)[-1]
    tables = [
        t[:, 0] if source.flat else t for t in (mean, std, mean - half * std, mean + half * std)
    ]
    return Interval(*tables) if with_interval else tables[0]


def _steer(free: Floats, responses: Floats, noise: Floats, end: Floats) -> tuple[Floats, Floats]:
    """u_n = S Psi_{N-n}' G^-1 (end - free forecast), with G the sum of Psi_k S Psi_k'.

    Psi is the impulse response. The steered path is the Gaussian mean given the endpoint.
    """
    known = ~np.isnan(end)
    spread = np.cumsum(responses @ noise @ responses.transpose(0, 2, 1), axis=0)
    controls = noise @ responses[::-1][:, known].transpose(0, 2, 1)
    size = 2 * len(free)  # the covariance with the endpoint is a convolution
    spectrum = np.fft.rfft(responses, size, axis=0) @ np.fft.rfft(controls, size, axis=0)
    cross = np.fft.irfft(spectrum, size, axis=0)[: len(free) - 1]
    gram = spread[-1][np.ix_(known, known)]
    scale = np.sqrt(gram.diagonal()) + 1e-300
    weights = (
        (cross / scale) @ np.linalg.pinv(gram / scale / scale[:, None], hermitian=True) / scale
    )
    variance = np.einsum("tii->ti", spread[:-1]) - (weights * cross).sum(axis=2)
    return free[:-1] + weights @ (end - free[-1])[known], np.maximum(variance, 0.0)


def _autoregression(
    past: Floats,
    horizon: int,
    order: int | None,
    coefficients: ArrayLike | None,
    intercept: ArrayLike,
) -> tuple[Floats, Floats, Floats]:
    """The free forecast, the impulse response, and the errors on the history."""
    p = past.shape[1]
    if coefficients is None:
        lags, constant = _least_squares(past, _best_order(past) if order is None else order)
    else:
        lags, constant = np.array(coefficients, float), np.broadcast_to(intercept, p)
        if not lags.size or lags.size % p**2 or len(past) < lags.size // p**2:
            raise ValueError(f"coefficients must be {p} by {p} for each lag, and history as long")
        lags = lags.reshape(-1, p, p)
    count = len(lags)
    path = np.vstack([past[-count:], np.zeros((horizon, p))])
    responses = np.zeros((count + horizon, p, p))
    responses[count] = np.eye(p)
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(count, count + horizon):
            path[t] = constant + np.einsum("lij,lj->i", lags[::-1], path[t - count : t])
            responses[t] += (lags[::-1] @ responses[t - count : t]).sum(axis=0)
    if not np.abs(responses).max() < 1e6 * max(np.abs(lags).max(), 1) * horizon**2:
        raise ValueError("the autoregression explodes over this gap: try a lower order")
    fitted = _lagged(past, count) @ np.hstack(list(lags)).T + constant
    return path[count:], responses[count:], past[count:] - fitted


def _regression(past: Floats, horizon: int, x: Floats) -> tuple[Floats, Floats, Floats]:
    """Section 6: the fitted values, with the miss at the endpoint spread evenly over the gap."""
    rows, p = past.shape
    if len(x) != rows + horizon or np.isnan(x).any() or rows <= x.shape[1]:
        raise ValueError(
            f"x needs {rows + horizon} full rows (history, gap and end), and fewer columns than "
            "the history has rows"
        )
    slopes, constant = _solve(x[:rows], past)
    fitted = x @ slopes + constant
    return fitted[rows:], np.tile(np.eye(p), (horizon, 1, 1)), np.diff(past - fitted[:rows], axis=0)


def _lagged(past: Floats, order: int) -> Floats:
    return np.hstack([past[order - lag : len(past) - lag] for lag in range(1, order + 1)])


def _solve(inputs: Floats, targets: Floats) -> tuple[Floats, Floats]:
    centre, scale = inputs.mean(axis=0), inputs.std(axis=0)
    scale[scale == 0] = 1.0
    slopes = np.linalg.lstsq((inputs - centre) / scale, targets - targets.mean(axis=0))[0]
    slopes /= scale[:, None]
    return slopes, targets.mean(axis=0) - centre @ slopes


def _least_squares(past: Floats, order: int) -> tuple[Floats, Floats]:
    rows, p = past.shape
    if order < 1 or rows < order * (p + 1) + 1:
        raise ValueError(
            f"order must be at least 1, and needs {order * (p + 1) + 1} rows of history"
        )
    slopes, constant = _solve(_lagged(past, order), past[order:])
    return slopes.reshape(order, p, p).transpose(0, 2, 1), constant


def _best_order(past: Floats) -> int:
    rows, p = past.shape
    most = int(np.clip(rows // (3 * (p + 1)), 1, MAX_ORDER))

    def bic(order: int) -> float:
        inputs, targets = _lagged(past[most - order :], order), past[most:]
        slopes, constant = _solve(inputs, targets)
        logdet = np.linalg.slogdet(_noise(targets - inputs @ slopes - constant, p)).logabsdet
        return float(len(targets) * logdet + order * p**2 * np.log(len(targets)))

    return min(range(1, most + 1), key=bic) if most > 1 else 1


def _noise(errors: Floats, p: int) -> Floats:
    """The errors' covariance, kept definite so that any endpoint can be reached."""
    covariance: Floats = errors.T @ errors / max(len(errors), 1)
    variances = covariance.diagonal()
    floor = np.where(variances > 0, 1e-12 * variances, 1e-24 if len(errors) else 1.0)
    covariance = covariance if len(errors) > p else np.diag(variances)
    covariance += np.diag(floor)
    return covariance


def repair(values: Floats, seasons: Seasons, draws: int, random: Generator) -> Estimate:
    """Bridge all gaps of a table at once, with a vector autoregression of the order BIC picks."""
    missing, base = np.isnan(values), seasons.mean_and_waves(values)
    (rows, p), best = values.shape, None
    guess, lowest = interpolated(values - base), np.inf
    for order in range(1, min(MAX_ORDER, rows // (4 * (p + 1))) + 1) or [0]:
        model = Autoregression(Form(order, order, drifting=False, shrunk=False), guess, Seasons())
        model.start(missing)
        for _ in range(4):
            model.fill(missing)
            model.refit()
        bic = model.deviance() + order * p**2 * np.log(rows) / (1 - missing.mean())
        if best is not None and bic >= lowest:
            break
        best, lowest, guess = model, bic, model.filled
    assert best is not None
    mean, std, tables = best.fill(missing, random.standard_normal((draws, missing.sum())))
    return Estimate(mean + base, std, tables + base)
