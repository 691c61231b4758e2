"""Repairing a stretch of rows that fits in memory: units, groups of series, suspects, methods."""

from typing import Any, NamedTuple

import numpy as np

from .._gaps import interpolated
from .._models.auto import periods as finder
from .._types import Floats
from . import control, ensemble, ffbs, local_level
from .diagnostics import Diagnostics
from .options import Options
from .threads import one_blas_thread

LONE_GROUP, GROUP = 24, 16  # series that are modelled together
SUSPECT, GROSS = 6.0, 12.0  # a suspect this far out would spoil the fit, and is kept out of it
SHORTEST_SCREENED = 20  # rows


class Block(NamedTuple):
    """Repaired rows. A series with no value in them is NaN."""

    mean: Floats
    std: Floats
    draws: Floats  # [draws, rows, series]
    filled: Any  # which cells are estimates
    suspect: Any

    def rows(self, part: Any) -> "Block":
        return Block(*(table[..., part, :] for table in self))


@one_blas_thread()
def repair_window(
    values: Floats, options: Options, random: np.random.Generator
) -> tuple[Block, list[Diagnostics]]:
    suspect = _sentinels(values)
    clean = np.where(suspect, np.nan, values)
    line = interpolated(clean)
    centre = line[:1] + (line - line[:1]).mean(axis=0)
    scale = np.where(np.isnan(clean).all(axis=0), np.nan, np.abs(line - centre).mean(axis=0) * 1.25)
    moving = np.flatnonzero(np.ptp(line, axis=0) > 1e-200)
    mean, std = line + 0 * scale, np.zeros_like(values) * scale
    draws, diagnostics = np.tile(mean, (options.draws, 1, 1)), []
    standard = (clean - centre)[:, moving] / scale[moving]
    periods = list(options.periods) or found_period(standard)
    for group in _groups(standard):
        part, columns = standard[:, group].copy(order="C"), moving[group]
        if len(part) >= SHORTEST_SCREENED:
            scores = local_level.spikes(part)
            suspect[:, columns] |= scores > SUSPECT
            part[scores > (SUSPECT if options.replace_suspects else GROSS)] = np.nan
        if not np.isnan(part).any():
            continue
        if options.method == "ffbs":
            estimate, checked = ffbs.repair(part, periods, options.draws, random)
            diagnostics.append(checked)
        else:
            method = ensemble.repair if options.method == "auto" else control.repair
            estimate = method(part, periods, options.draws, random)
        mean[:, columns] = centre[:, columns] + scale[columns] * estimate.mean
        std[:, columns] = scale[columns] * estimate.std
        draws[:, :, columns] = centre[:, columns] + scale[columns] * estimate.draws
    filled = np.isnan(values) | (suspect & options.replace_suspects)
    mean, draws = np.where(filled, mean, values), np.where(filled, draws, values)
    return Block(mean, np.where(filled, std, 0.0), draws, filled, suspect), diagnostics


def _sentinels(values: Floats) -> Any:
    """Values such as 1e38, which would leave no precision for the others."""
    wild = np.zeros(values.shape, bool)
    for j, column in enumerate(values.T):
        distinct = np.unique(column[~np.isnan(column)])
        if len(distinct) >= 5:
            middle = np.median(distinct)
            wild[:, j] = np.abs(column - middle) > 1e7 * np.quantile(np.abs(distinct - middle), 0.7)
    return wild


def found_period(standard: Floats) -> list[float]:
    if len(standard) < 48 or not standard.size:
        return []
    changes = np.diff(interpolated(standard), axis=0)
    changes = np.clip(changes / (np.abs(changes).mean(axis=0) + 1e-12), -5, 5)
    channels = [changes[:, k :: finder.CHANNELS].sum(axis=1) for k in range(finder.CHANNELS)]
    period = finder.find_period(np.column_stack(channels)[-4 * finder.ROWS :], 1, None)
    return [period] if period else []


def _groups(standard: Floats) -> list[Any]:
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
