"""The estimates that `auto` chooses among, in the rehearsal and for the real gaps."""

import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ... import _parts
from ..._numerics.gaps import Estimate, interpolated
from ..._time.cycles import with_week
from ..._types import Floats, Mask
from . import detrended_regression, leads
from .autoregression import Autoregression, Form
from .box_cox import Roots
from .seasons import Seasons

WALK = Form(own_lags=0, individual=1.0)
OWN = Form(own_lags=6, individual=0.7)
JOINT = Form(own_lags=6, cross_lags=3, individual=0.4)
WIDE, WIDE_LAGS = 24, 3  # series, past which the models look back less far, since that costs most
ROUNDS = 3  # of EM for JOINT, which starts from OWN's first

SHORTEST = 30  # rows; a shorter table has only the random walk and the line


class _Scale:
    """What a model sees of a table: its roots, less their means and seasonal waves."""

    def __init__(self, roots: Roots, values: Floats, seasons: Seasons) -> None:
        self._roots, self._base = roots, seasons.mean_and_waves(roots.take(values))

    def take(self, values: Floats) -> Floats:
        return self._roots.take(values) - self._base

    def undo(self, estimate: Estimate, values: Floats) -> Estimate:
        """The estimate in the table's units, kept near the range of its values."""
        mean, std, draws = estimate
        sound = np.isfinite(mean) & np.isfinite(std)
        shocks, mean = np.nan_to_num(draws - mean), mean + self._base
        if not sound.all():
            mean = np.where(sound, mean, interpolated(self._roots.take(values)))
        mean, std, draws = self._roots.undo(Estimate(mean, np.where(sound, std, 1), mean + shocks))
        kept = np.where(np.isnan(values), _near(mean, values), values)
        return Estimate(kept, std, draws - mean + kept)


def estimates(
    tables: list[Floats], judged: Mask, seasons: Seasons, draws: int, random: Generator
) -> tuple[list[list[Estimate]], int]:
    """Each candidate's estimate for the rehearsal's table, and then for the real one.

    With them comes the number of models, which are the first candidates. The last of those is the
    random walk, and the last of all is the straight line.
    """
    p = len(judged)
    with ThreadPoolExecutor(2) as threads:
        models = _models(tables, seasons, threads)
        related = len(tables[0]) >= SHORTEST and p > 1
        led = related and not _parts.MUTED[_parts.REPAIR_LEADS]
        if led and (found := leads.find(models[-2][0].surprises(np.isnan(tables[0])))):
            tables = [leads.widened(table, found) for table in tables]
            judged = np.pad(judged, (0, 2 * len(found)), constant_values=True)
            models = _models(tables, seasons, threads)
        noise = random.standard_normal((draws, np.isnan(tables[1]).sum()))
        runs = list(threads.map(lambda pair: _run(pair[0], pair[1], tables, noise), models))
    if related and judged.sum() > 1 and not _parts.MUTED[_parts.REPAIR_BULGES]:
        means = detrended_regression.spanned(
            tables, [estimate.mean for estimate in runs[0]], judged
        )
        runs.append(_with_means(runs[0], list(map(_near, means, tables))))
    runs.append(_with_means(runs[len(models) - 1], list(map(interpolated, tables))))
    by_table = zip(*runs, strict=True)
    return [[Estimate(*(x[..., :p] for x in e)) for e in own] for own in by_table], len(models)


def _with_means(found: list[Estimate], means: list[Floats]) -> list[Estimate]:
    return [estimate._replace(mean=mean) for estimate, mean in zip(found, means, strict=True)]


def _models(
    tables: list[Floats], seasons: Seasons, threads: ThreadPoolExecutor
) -> list[tuple[Autoregression, _Scale]]:
    """Those that the table is large enough for, the slowest first, started on the rehearsal."""
    tried, real = tables
    weekly, roots = replace(seasons, periods=with_week(seasons.periods)), Roots.fitted(real)
    weekly = seasons if _parts.MUTED[_parts.REPAIR_WEEK] else weekly
    seasons = Seasons() if _parts.MUTED[_parts.REPAIR_WAVES] else seasons
    missing, lags = np.isnan(tried), WIDE_LAGS if tried.shape[1] > WIDE else OWN.own_lags

    def started(form: Form, scale: _Scale) -> Autoregression:
        model = Autoregression(form, interpolated(scale.take(tried)), weekly)
        model.start(missing)
        model.fill(missing)
        model.refit()
        return model

    # The walk takes no roots, so that a series that is the sum of others is still found to be.
    plain = _Scale(roots._replace(power=np.ones_like(roots.power)), tried, seasons)
    walk, models = threads.submit(started, WALK, plain), []
    if len(tried) >= SHORTEST:
        bent = (roots.power < 1).any() and not _parts.MUTED[_parts.REPAIR_ROOTS]
        rooted = _Scale(roots, tried, seasons) if bent else plain
        models.append((own := started(replace(OWN, own_lags=lags), rooted), rooted))
        if tried.shape[1] > 1 and not _parts.MUTED[_parts.REPAIR_JOINT]:
            models.insert(0, (joint := copy.deepcopy(own), rooted))
            joint.change_form(replace(JOINT, own_lags=lags))
    return [*models, (walk.result(), plain)]


def _run(
    model: Autoregression, scale: _Scale, tables: list[Floats], noise: Floats
) -> list[Estimate]:
    """The model's estimate without the hidden values, and then with them."""
    tried, real = tables
    for _ in range(ROUNDS if model.form.cross_lags else 1):
        model.fill(np.isnan(tried))
        model.refit()
    trial = model.fill(np.isnan(tried), last=True)
    missing = model.show(scale.take(real))
    if model.form.cross_lags:  # it has the most to learn from the values that were hidden
        model.fill(missing)
        model.refit()
    final = model.fill(missing, noise, last=True)
    return [scale.undo(trial, tried), scale.undo(final, real)]


def _near(estimate: Floats, values: Floats) -> Floats:
    series = values.T.copy()
    low, high = np.fmin.reduce(series, axis=1), np.fmax.reduce(series, axis=1)
    near: Floats = np.clip(estimate, 2 * low - high, 2 * high - low)
    return near
