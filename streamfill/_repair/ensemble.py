"""The `auto` repair: several candidates, weighted by their errors on values hidden from them."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import ndimage

from .._gaps import Estimate, interpolated, mean_and_seasons, neighbours
from .._kernels.auto.state import HALF_WIDTH
from .._kernels.repair import band
from .._models.auto.layout import Plan
from .._types import Floats
from .autoregression import Autoregression, Form

WALK = Form(own_lags=0, individual=1.0)
OWN = Form(own_lags=6, individual=0.7)
JOINT = Form(own_lags=6, cross_lags=3, individual=0.4)
ROUNDS = {WALK: 2, OWN: 1, JOINT: 4}  # of EM; OWN has had one more, which JOINT starts from

HELD_OUT = 0.1  # the share of the table that is hidden to judge the candidates
DEPTHS = (1, 4)  # cells up to these distances from a value, and beyond, are weighted apart
SHARPNESS, POOLING = 16, 0.4


def repair(values: Floats, periods: list[float], draws: int, random: Any) -> Estimate:
    missing = np.isnan(values)
    hidden = _hide(missing)
    rehearsal = np.where(hidden, np.nan, values)
    base = mean_and_seasons(rehearsal, periods)
    noise = random.standard_normal((draws, missing.sum()))
    models = _started(rehearsal - base, Plan([], [], periods).seasons)
    with ThreadPoolExecutor(2) as threads:
        runs = list(threads.map(lambda model: _run(model, values - base, hidden, noise), models))
    trials, finals = (
        _tamed([run[index] for run in runs], table, base)
        for index, table in enumerate((rehearsal, values))
    )
    weights = _weights(trials, values, hidden, _classes(missing | hidden))
    widening = _widening(_mix(trials, weights, missing | hidden), values, hidden, missing)
    mean, std = _mix(finals, weights, missing)
    std = np.where(missing, std * widening, 0.0)
    # The draws have the shape of the best model's, around the mixture's mean and with its sd.
    best = finals[int(weights[:, : len(models)].sum(axis=(0, 2)).argmax())]
    shapes = (best.draws - best.mean) / np.where(missing, best.std, 1.0)
    return Estimate(mean, std, mean + std * shapes)


def _hide(missing: Any) -> Any:
    """Hide values in gaps as long as the table's own, in series that keep two values or more."""
    random = np.random.default_rng(0)  # the repair itself does not depend on the seed
    (rows, p), (before, after) = missing.shape, neighbours(missing)
    lengths = (after - before - 1)[missing & (before == np.arange(rows)[:, None] - 1)]
    lengths = np.minimum(lengths, max(min(rows // 10, 200), 1))
    count = int(HELD_OUT * (~missing).sum() / lengths.mean()) + 1
    lengths, starts = random.choice(lengths, count), random.integers(1, max(rows - 1, 2), count)
    edges = np.zeros((rows + 1, p), int)
    np.add.at(edges, (starts, columns := random.integers(p, size=count)), 1)
    np.add.at(edges, (np.minimum(starts + lengths, rows), columns), -1)
    hidden = (edges.cumsum(axis=0)[:-1] > 0) & ~missing
    return hidden & ((~missing & ~hidden).sum(axis=0) >= 2)


def _started(values: Floats, seasons: list[float]) -> list[Autoregression]:
    """The candidates that the table is large enough for, the slowest first."""
    missing, guess = np.isnan(values), interpolated(values)
    models = [Autoregression(form, guess, seasons) for form in (OWN, WALK)[len(values) < 30 :]]
    for model in models:
        model.start(missing)
    if len(models) > 1:
        models[0].fill(missing)
        models[0].refit()
        if values.shape[1] > 1:
            models.insert(0, models[0].continued_as(JOINT))
    return models


def _run(model: Autoregression, values: Floats, hidden: Any, noise: Floats) -> list[Estimate]:
    """The model's estimate without the hidden values, and then with them."""
    missing = np.isnan(values)
    for _ in range(ROUNDS[model.form]):
        model.fill(missing | hidden)
        model.refit()
    trial = model.fill(missing | hidden, work=band.STDS)
    model.filled[hidden] = values[hidden]
    # The spread is taken now, under the parameters that the trial calibrates.
    mean, std, draws = model.fill(missing, noise)
    model.refit()
    better = model.fill(missing, work=band.MEANS).mean
    return [trial, Estimate(better, std, draws - mean + better)]


def _tamed(estimates: list[Estimate], values: Floats, base: Floats) -> list[Estimate]:
    """Each estimate kept near the range of the values, and last the straight line."""
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    line, tamed = interpolated(values), []
    for mean, std, draws in estimates:
        sound = np.isfinite(mean) & np.isfinite(std)
        kept = np.where(sound, np.clip(mean + base, 2 * low - high, 2 * high - low), line)
        tamed.append(Estimate(kept, np.where(sound, std, 1.0), np.nan_to_num(draws - mean) + kept))
    return [*tamed, tamed[-1]._replace(mean=line)]


def _classes(missing: Any) -> Any:
    rows, (before, after) = np.arange(len(missing))[:, None], neighbours(missing)
    never = len(missing)
    depth = np.minimum(
        np.where(before < 0, never, rows - before), np.where(after == never, never, after - rows)
    )
    return np.searchsorted(DEPTHS, depth)


def _weights(trials: list[Estimate], values: Floats, hidden: Any, classes: Any) -> Floats:
    """[classes, candidates, series]. A series with few trials leans on the other series'."""
    errors = np.stack([np.where(hidden, np.abs(trial.mean - values), 0.0) for trial in trials])
    shape = (len(DEPTHS) + 1, len(trials), values.shape[1])
    shares, counts = np.zeros(shape), np.zeros(shape)
    for kind in range(len(shares)):
        nearness = hidden * 0.05 ** np.abs(classes - kind)
        sums = np.einsum("ktj,tj->kj", errors, nearness) + 1e-12
        shares[kind], counts[kind] = sums / sums.sum(axis=0), nearness.sum(axis=0) / (1 + 3 * kind)
    pooled = ((shares * counts).sum(axis=2) + 1 / len(trials)) / (counts.sum(axis=2) + 1)
    own = (1 - POOLING) * counts / (counts + 20) + POOLING * counts / (counts + 500)
    weights: Floats = (own * shares + (1 - own) * pooled[..., None]) ** -SHARPNESS
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def _mix(estimates: list[Estimate], weights: Floats, missing: Any) -> tuple[Floats, Floats]:
    # Moving between the classes gradually keeps a filled gap free of steps.
    position = ndimage.uniform_filter1d(_classes(missing) * 1.0, 3, axis=0)
    nearness = np.maximum(1 - np.abs(position - np.arange(len(weights))[:, None, None]), 0)
    shares = np.einsum("ctj,ckj->ktj", nearness, weights)
    means, stds = (np.stack([estimate[part] for estimate in estimates]) for part in (0, 1))
    mean = (shares * means).sum(axis=0)
    discord = (shares * (means - mean) ** 2).sum(axis=0)
    return mean, np.sqrt((shares * stds).sum(axis=0) ** 2 + discord)


def _widening(trial: tuple[Floats, Floats], values: Floats, hidden: Any, missing: Any) -> Floats:
    """For each cell, the factor on its sd that made 95% intervals hold the hidden values."""
    misses = np.abs(trial[0] - values) / np.maximum(trial[1], 1e-12) / HALF_WIDTH
    tried, wanted = _classes(missing | hidden), _classes(missing)

    def factor(cells: Any, prior: float, worth: float) -> float:
        count = cells.sum()
        found = np.clip(np.quantile(misses[cells], 0.95), 0.2, 10) if count > 10 else prior
        return float(prior * (found / prior) ** (count / (count + worth)))

    overall = factor(hidden, 1.1, 30)
    by_class = np.array(
        [factor(hidden & (tried == k), overall, 200) for k in range(len(DEPTHS) + 1)]
    )
    misses /= by_class[tried]
    columns = np.arange(values.shape[1])
    spread = 200 * (1 + 3 * tried[hidden].mean()) if hidden.any() else 1.0
    by_series = np.array([factor(hidden & (columns == j), 1.0, spread) for j in columns])
    widening: Floats = by_class[wanted] * by_series
    return widening
