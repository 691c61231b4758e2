"""The control bridge (Abramov and Klebaner): the least steering that reaches a known endpoint."""

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ..._numerics.gaps import Estimate, interpolated
from ..._types import Floats
from ..candidates.autoregression import Autoregression, Form
from ..candidates.seasons import Seasons

MAX_ORDER = 6  # that is chosen automatically


def steer(free: Floats, responses: Floats, noise: Floats, end: Floats) -> tuple[Floats, Floats]:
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


def by_autoregression(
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


def by_regression(past: Floats, horizon: int, x: Floats) -> tuple[Floats, Floats, Floats]:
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
        logdet = np.linalg.slogdet(noise_of(targets - inputs @ slopes - constant, p)).logabsdet
        return float(len(targets) * logdet + order * p**2 * np.log(len(targets)))

    return min(range(1, most + 1), key=bic) if most > 1 else 1


def noise_of(errors: Floats, p: int) -> Floats:
    """The errors' covariance, kept definite so that any endpoint can be reached."""
    covariance: Floats = errors.T @ errors / max(len(errors), 1)
    variances = covariance.diagonal()
    floor = np.where(variances > 0, 1e-12 * variances, 1e-24 if len(errors) else 1.0)
    covariance = covariance if len(errors) > p else np.diag(variances)
    covariance += np.diag(floor)
    return covariance


def repair(values: Floats, seasons: Seasons, draws: int, random: Generator) -> Estimate:
    """Bridge all gaps of a table at once, with a vector autoregression of the order BIC picks."""
    missing, base = np.isnan(values), seasons.mean_and_shapes(values)
    (rows, p), best = values.shape, None
    guess, lowest = interpolated(values - base), np.inf
    for order in range(1, min(MAX_ORDER, rows // (4 * (p + 1))) + 1) or [0]:
        model = Autoregression(Form(order, order, shrunk=False), guess, Seasons())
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
