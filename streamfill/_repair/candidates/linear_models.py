"""Three candidates: a random walk, and autoregressions on a series' own past and on all series'.

They see a table less its means and seasonal waves, and the last two see its Box-Cox transform.
"""

import copy
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..._numerics.gaps import Estimate, interpolated
from ..._parts import Switch
from ..._time.cycles import with_week
from ..._types import Floats, Ints, Mask
from . import leads
from .autoregression import Autoregression, Form
from .box_cox import BoxCox
from .seasons import Seasons
from .task import Proposal, Task, near

_BOX_COX = Switch("repair box cox")
_LEADS = Switch("repair leads")
_JOINT = Switch("repair joint")
_BACKWARD = Switch("repair backward cap")
_WAVES = Switch("repair waves")
_WEEK = Switch("repair week")
WALK = Form(own_lags=0, individual=1.0)
OWN = Form(own_lags=6, individual=0.7)
WIDE, WIDE_LAGS = 24, 3  # series, past which the models look back less far, since that costs most
ROUNDS = 3  # of EM for the joint model
BACKWARD = 3.0  # sds that a series may have been away, as long before as it has been read since
SHORTEST = 30  # rows; a shorter table has only the random walk and the line


def new_task(
    tables: list[Floats],
    judged: Mask,
    closed: Mask,
    seasons: Seasons,
    draws: int,
    random: Generator,
    *,
    width: int = 0,
) -> Task:
    """Series that lead or follow another get shifted copies, as further columns."""
    (rows, p), first_fit = tables[0].shape, None
    box_cox = BoxCox.fitted(tables[1], plain=not _BOX_COX)
    if rows >= SHORTEST:
        form = replace(OWN, own_lags=WIDE_LAGS) if p > WIDE else OWN
        first_fit = _started(form, box_cox.take(tables[0]), seasons)
        sought = _LEADS and not width
        if sought and (found := leads.find(first_fit[0].surprises(np.isnan(tables[0])))):
            tables = [leads.widened(table, found) for table in tables]
            judged = np.pad(judged, (0, 2 * len(found)), constant_values=True)
            closed = np.pad(closed, ((0, 0), (0, 2 * len(found))))
            return new_task(tables, judged, closed, seasons, draws, random, width=p)
    noise = random.standard_normal((draws, np.isnan(tables[1]).sum()))
    return Task(tables, judged, width or p, closed, seasons, noise, box_cox, first_fit, {})


def walk(task: Task) -> Proposal:
    """It takes no roots, so that a series that is the sum of others is still found to be."""
    plain = task._replace(box_cox=BoxCox.fitted(task.tables[1], plain=True))
    return _run(*_started(WALK, task.tables[0], task.seasons), plain)


def own(task: Task) -> Proposal | None:
    return task.first_fit and _run(*copy.deepcopy(task.first_fit), task)


def joint(task: Task) -> Proposal | None:
    if not task.first_fit or len(task.judged) < 2 or not _JOINT:
        return None
    model, base = copy.deepcopy(task.first_fit)
    model.change_form(replace(model.form, cross_lags=3, individual=0.4))
    model.improve(np.isnan(task.tables[0]), ROUNDS - 1)
    return _run(model, base, task)


def bridged(task: Task, series: Ints, fitted: Floats) -> Proposal:
    """Of these series alone: what was `fitted` to each table, and an autoregression on the rest."""
    tables = [table[:, series] - part for table, part in zip(task.tables, fitted, strict=True)]
    noise = task.noise[:, np.isin(np.nonzero(np.isnan(task.tables[1]))[1], series)]
    rest = task._replace(tables=tables, noise=noise, box_cox=BoxCox.fitted(tables[1], plain=True))
    found = _run(*_started(OWN, tables[0].copy(order="C"), task.seasons), rest)
    return [
        Estimate(mean + part, std, draws + part)
        for (mean, std, draws), part in zip(found, fitted, strict=True)
    ]


def _started(form: Form, values: Floats, seasons: Seasons) -> tuple[Autoregression, Floats]:
    base = (seasons if _WAVES else Seasons()).mean_and_waves(values)
    if _WEEK:
        seasons = replace(seasons, periods=with_week(seasons.periods))
    model = Autoregression(form, interpolated(values - base), seasons)
    model.start(np.isnan(values))
    model.improve(np.isnan(values))
    return model, base


def _run(model: Autoregression, base: Floats, task: Task) -> Proposal:
    holdout, real = task.tables
    model.improve(np.isnan(holdout))
    trial = model.fill(np.isnan(holdout), last=True)
    missing = model.show(task.box_cox.take(real) - base)
    if model.form.cross_lags:  # it has the most to learn from the values that were hidden
        model.improve(missing)
    final = model.fill(missing, task.noise, last=True)
    return [
        _in_units(trial, holdout, base, task.box_cox),
        _in_units(final, real, base, task.box_cox),
    ]


def _in_units(estimate: Estimate, values: Floats, base: Floats, box_cox: BoxCox) -> Estimate:
    mean, std, draws = estimate
    sound = np.isfinite(mean) & np.isfinite(std)
    # Run backward from a series' first value, an autoregression that forgets will explode.
    rows, first = np.c_[: len(values)], np.isnan(values).argmin(axis=0)
    most = 1 + BACKWARD * np.sqrt((first - rows).clip(0) / (len(values) - first))
    kept = np.where((rows < first) & (std > most) & bool(_BACKWARD), most / (std + 1e-300), 1.0)
    shocks, mean, std = np.nan_to_num(draws - mean) * kept, mean * kept + base, std * kept
    if not sound.all():
        mean = np.where(sound, mean, interpolated(box_cox.take(values)))
    mean, std, draws = box_cox.undo(Estimate(mean, np.where(sound, std, 1), mean + shocks))
    kept = np.where(np.isnan(values), near(mean, values), values)
    return Estimate(kept, std, draws - mean + kept)
