"""The `auto` repair: several candidates, weighted by their errors on values hidden from them."""

import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from .._gaps import Estimate, beyond_ends, interpolated
from .._kernels.repair import band
from .._models.cycles import with_week
from .._types import Floats, Mask
from . import bulges, guard, weighing
from .autoregression import Autoregression, Form
from .rehearsal import hide
from .seasons import Seasons

WALK = Form(own_lags=0, individual=1.0)
OWN = Form(own_lags=6, individual=0.7)
JOINT = Form(own_lags=6, cross_lags=3, individual=0.4)
ROUNDS = {WALK: 2, OWN: 1, JOINT: 4}  # of EM; OWN has had one more, which JOINT starts from

SHORTEST = 30  # rows; a shorter table has only the random walk and the line


def repair(
    values: Floats, judged: Mask, seasons: Seasons, draws: int, random: Generator
) -> Estimate:
    """The series that are not `judged` only help the others, and their own estimates are rough."""
    missing = np.isnan(values)
    hidden = hide(missing, judged)
    noise = random.standard_normal((draws, missing.sum()))
    trials, finals = _candidates(values, hidden, seasons, noise)
    modelled = len(trials) - 1
    if len(values) >= SHORTEST and judged.sum() > 1:
        seen = [np.where(hidden, np.nan, values), values]
        means = bulges.spanned(seen, [trials[0].mean, finals[0].mean], judged)
        for estimates, mean, table in zip((trials, finals), means, seen, strict=True):
            estimates.insert(-1, estimates[0]._replace(mean=_near(mean, table)))
    tried, wanted = weighing.places(missing | hidden), weighing.places(missing)
    weights = weighing.weigh(trials, values, hidden, tried)
    trial = weighing.mix(trials, weighing.by_cell(weights, tried))
    shares = weighing.by_cell(weights, wanted)
    # Past the last values of all series, an autoregression runs free, which is never rehearsed.
    adrift, walk = beyond_ends(values) & wanted.alone, modelled - 1
    shares[walk, adrift] += shares[:walk, adrift].sum(axis=0)
    shares[:walk, adrift] = 0.0
    mean, std = weighing.mix(finals, shares)
    mixed, mean = mean, guard.within_reach(guard.calmed(mean, values), values, seasons.periods)
    widths = weighing.widening(trial, values, hidden, tried)
    std = np.where(missing, std * weighing.by_cell(np.stack([widths] * 2), wanted), 0.0)
    std = np.maximum(np.hypot(std, (mixed - mean) / 2), seasons.unread_spread(values))
    # The draws have the shape of the best model's, around the mixture's mean and with its sd.
    best = finals[int(shares[:modelled, missing].sum(axis=1).argmax())]
    shapes = (best.draws - best.mean) / np.where(missing, best.std, 1.0)
    return Estimate(mean, std, mean + std * shapes)


def _candidates(
    values: Floats, hidden: Mask, seasons: Seasons, noise: Floats
) -> list[list[Estimate]]:
    """Each candidate's estimate without the hidden values, and then each one's with them."""
    rehearsal = np.where(hidden, np.nan, values)
    base = seasons.mean_and_waves(rehearsal)
    models = _started(rehearsal - base, replace(seasons, periods=with_week(seasons.periods)))
    with ThreadPoolExecutor(2) as threads:
        runs = list(threads.map(lambda model: _run(model, values - base, hidden, noise), models))
    return [
        _tamed([run[index] for run in runs], table, base)
        for index, table in enumerate((rehearsal, values))
    ]


def _started(values: Floats, seasons: Seasons) -> list[Autoregression]:
    """The candidates that the table is large enough for, the slowest first."""
    missing, guess = np.isnan(values), interpolated(values)
    models = [
        Autoregression(form, guess, seasons) for form in (OWN, WALK)[len(values) < SHORTEST :]
    ]
    for model in models:
        model.start(missing)
    if len(models) > 1:
        models[0].fill(missing)
        models[0].refit()
        if values.shape[1] > 1:
            models.insert(0, copy.deepcopy(models[0]))
            models[0].change_form(JOINT)
    return models


def _run(model: Autoregression, values: Floats, hidden: Mask, noise: Floats) -> list[Estimate]:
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
    line, tamed = interpolated(values), []
    for mean, std, draws in estimates:
        sound = np.isfinite(mean) & np.isfinite(std)
        kept = np.where(sound, _near(mean + base, values), line)
        tamed.append(Estimate(kept, np.where(sound, std, 1.0), np.nan_to_num(draws - mean) + kept))
    return [*tamed, tamed[-1]._replace(mean=line)]


def _near(estimate: Floats, values: Floats) -> Floats:
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    near: Floats = np.clip(estimate, 2 * low - high, 2 * high - low)
    return near
