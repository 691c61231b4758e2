"""Running a method on standardised series: in groups, without suspects, and slow ones apart."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..._core.answers import quantiles
from ..._numerics.gaps import Estimate, interpolated
from ..._parts import Switch
from ..._series import state as kinds
from ..._series.shaping import DRAWS, MEAN
from ..._series.survey import Survey
from ..._types import Floats, Ints, Mask
from .. import draws, stages
from ..calibration import Skewed
from ..candidates import multirate
from ..candidates.seasons import Seasons
from ..options import Options
from . import control, ffbs, local_level
from .diagnostics import Diagnostics

_SPIKES = Switch("repair spikes")
_RECURRING = Switch("repair recurring peaks")
_MULTIRATE = Switch("repair multirate")
LONE_GROUP, GROUP = 40, 20  # series that are modelled together
SUSPECT, GROSS = 6.0, 12.0  # a suspect this far out would spoil the fit, and is kept out of it
SHORTEST_SCREENED = 20  # rows
FEWEST_SLOW = 8  # readings that show a rate


class Outcome(NamedTuple):
    paths: Floats  # [layers, rows, series] the mean, the ends, the draws and the strata
    std: Floats
    suspect: Mask
    diagnostics: list[Diagnostics]


def run(
    standard: Floats,
    regressors: Floats,
    found: Survey,
    seasons: Seasons,
    options: Options,
    random: Generator,
) -> Outcome:
    """The regressors have no gaps, and join each group."""
    peaks = seasons.peaks(standard) * (found.kinds == kinds.GAUGE) * bool(_RECURRING)
    standard = standard - peaks
    groups, scores = _groups(standard), np.zeros_like(standard)
    for group in groups if len(standard) >= SHORTEST_SCREENED else ():
        scores[:, group] = _spikes(standard[:, group].copy(order="C"), found.of(group))
    scores *= bool(_SPIKES) * (peaks == 0)
    values = np.where(scores > (SUSPECT if options.replace_suspects else GROSS), np.nan, standard)
    apart = found.slow & ((~np.isnan(values)).sum(axis=0) >= FEWEST_SLOW)
    apart &= options.method == "auto" and bool(_MULTIRATE)
    paths, std = np.tile(values, (options.layers, 1, 1)), np.zeros_like(values)
    score, diagnostics = float(quantiles(options.level)[-1]), []
    for group in groups:
        part = np.c_[values[:, group], regressors].copy(order="C")
        judged = np.pad(~apart[group], (0, regressors.shape[1]))
        if not np.isnan(part[:, judged]).any():
            continue
        estimate: Estimate | Skewed
        tried = None
        if options.method == "ffbs":
            estimate, checked = ffbs.repair(part, seasons, options.draws, random)
            diagnostics.append(checked)
        elif options.method == "bridge":
            estimate = control.repair(part, seasons, options.draws, random)
        else:
            closed = np.c_[found.verdicts[:, group] == kinds.CLOSED, np.isnan(regressors)]
            tried = stages.repair(part, judged, closed, seasons, options.draws, random)
            estimate = tried.estimate
        drawn, sds = estimate.paths(score, options.strata)
        if tried and len(drawn) > DRAWS:
            plain = np.isin(found.kinds[group], (kinds.GAUGE, kinds.STATE))
            draws.redraw(drawn, tried, part, judged & np.resize(plain, len(judged)), seasons)
        paths[..., group], std[:, group] = drawn[..., : len(group)], sds[:, : len(group)]
    others = np.c_[paths[MEAN][:, ~apart], regressors]
    for j in np.flatnonzero(apart).tolist():
        estimate = multirate.repair(values[:, j], others, seasons, options.draws, random)
        paths[..., j], std[:, j] = estimate.paths(score, options.strata)
    return Outcome(paths + peaks, std, scores > SUSPECT, diagnostics)


def _spikes(part: Floats, found: Survey) -> Floats:
    resting = (found.readings[..., None] == found.limits).any(axis=2)
    screened = np.isin(found.kinds, (kinds.GAUGE, kinds.ANGLE))
    return np.where(screened & ~resting, local_level.spikes(part, resting), 0.0)


def _groups(standard: Floats) -> list[Ints]:
    """The columns in groups of those that move together, so that cost is linear in their number."""
    p = standard.shape[1]
    if p <= LONE_GROUP:
        return [np.arange(p)] if p else []
    from scipy.cluster import hierarchy

    filled = interpolated(standard[-2000:])
    changes = filled - np.roll(filled, min(3, len(filled) - 1), axis=0)
    changes /= np.linalg.norm(changes, axis=0) + 1e-12
    distances = np.maximum(1 - np.abs(changes.T @ changes), 0.0).round(9)[np.triu_indices(p, 1)]
    order = hierarchy.leaves_list(hierarchy.linkage(distances, "average"))
    return list(np.array_split(order, -(-p // GROUP)))
