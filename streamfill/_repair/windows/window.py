"""Repairing a stretch of rows that fits in memory: from values to standard units and back."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..._core.answers import quantiles
from ..._numerics.gaps import blurred, interpolated
from ..._numerics.threads import one_blas_thread
from ..._series import periods as finder
from ..._series import sentinels, shaping
from ..._series import state as kinds
from ..._series.kinds.counter import TREND_STEPS
from ..._series.kinds.gauge import AT_REST
from ..._series.survey import Survey, shape, survey
from ..._types import Array, Floats, Ints, Mask, Name
from .. import draws
from ..candidates.seasons import Seasons
from ..methods import running
from ..methods.diagnostics import Diagnostics
from ..options import Options


class Block(NamedTuple):
    """Repaired rows. A series with no value in them is NaN."""

    tables: Floats  # [3 + draws, rows, series] the mean, the lower and upper ends, and the draws
    std: Floats
    filled: Mask  # which cells are estimates
    suspect: Mask
    verdicts: Array  # what the series layer took each value for

    @property
    def mean(self) -> Floats:
        mean: Floats = self.tables[shaping.MEAN]
        return mean

    def rows(self, part: slice | Ints) -> "Block":
        tables: Iterable[Array] = self
        return Block(*(table[..., part, :] for table in tables))

    def columns(self, part: slice | Ints) -> "Block":
        tables: Iterable[Array] = self
        return Block(*(table[..., part] for table in tables))

    @classmethod
    def joined(cls, blocks: Sequence["Block"], width: int) -> "Block":
        """One after another. A series that some do not have yet is empty there."""

        def widened(table: Array) -> Array:
            padding = [(0, 0)] * (table.ndim - 1) + [(0, width - table.shape[-1])]
            return np.pad(table, padding, constant_values=np.nan if table.dtype == float else 0)

        return cls(
            *(
                np.concatenate(list(map(widened, tables)), -2)
                for tables in zip(*blocks, strict=True)
            )
        )

    def leave_empty(self, cells: Mask) -> None:
        self.tables[:, cells & self.filled] = self.std[cells & self.filled] = np.nan


class Repaired(NamedTuple):
    block: Block
    found: Survey
    diagnostics: list[Diagnostics]


@one_blas_thread()
def repair_window(
    values: Floats,
    names: Sequence[Name],
    options: Options,
    random: Generator,
    ahead: Floats | None = None,
    inputs: Floats | None = None,
) -> Repaired:
    """`ahead` is by how many rows daylight saving has moved the local clock, at each row."""
    ahead = np.zeros(len(values)) if ahead is None else ahead
    found = survey(values, names, options.series, ahead)
    counters = found.kinds == kinds.COUNTER
    line = interpolated(found.totals)
    centre = line[:1] + (line - line[:1]).mean(axis=0) + _trends(line, found.kinds)
    scale = np.abs(line - centre).mean(axis=0) * 1.25
    moving = np.flatnonzero((np.ptp(line, axis=0) > 1e-200) & (scale > 1e-200))
    unknown = np.where(np.isnan(found.totals).all(axis=0), np.nan, 0.0)
    tables = np.tile(line + unknown, (options.layers, 1, 1))
    std = np.zeros_like(values) + unknown
    suspect = np.isin(found.verdicts, (kinds.SENTINEL, kinds.OUT_OF_BOUNDS))
    suspect |= (found.verdicts == kinds.STUCK) & counters
    standard = (found.totals - centre)[:, moving] / scale[moving]
    periods = list(options.periods) or found_period(standard, options.likely_period)
    seasons = Seasons(periods, options.day, ahead)
    if options.closed != "fill":
        found.verdicts[seasons.closed(~np.isnan(values))] = kinds.CLOSED
    regressors = _standard(values[:, :0] if inputs is None else inputs)
    outcome = running.run(standard, regressors, found.of(moving), seasons, options, random)
    # The first reading of a stuck run is no spike, though the rest were kept from the fit.
    suspect[:, moving] |= (
        outcome.suspect & (np.roll(found.verdicts, -1, 0) != kinds.STUCK)[:, moving]
    )
    tables[..., moving] = centre[:, moving] + scale[moving] * outcome.paths
    std[:, moving] = scale[moving] * outcome.std
    floors = np.where(found.kinds == kinds.GAUGE, found.limits[:, kinds.FLOOR], -np.inf)
    rows, series = np.nonzero(seasons.at_rest(found.readings, floors))
    std[rows, series] *= AT_REST
    tables[:, rows, series] = floors[series]
    tables[shaping.UPPER, rows, series] += quantiles(options.level)[-1] * std[rows, series]
    filled, idle = np.isnan(values) | (suspect & options.replace_suspects), np.zeros_like(suspect)
    filled |= (found.verdicts <= kinds.OUT_OF_BOUNDS) & options.replace_codes
    if counters.any():
        rises = np.diff(found.readings[:, counters], axis=0, prepend=np.nan)
        idle[:, counters] = seasons.at_rest(rises, np.zeros(counters.sum()))
    shape(tables, std, np.where(filled, np.nan, values), found, np.arange(len(std)) + ahead, idle)
    tables, strata = np.split(tables, [shaping.DRAWS + options.draws])
    drawn = tables[shaping.DRAWS :]
    for j in np.flatnonzero(counters) if options.draws and options.method == "auto" else ():
        known = np.where(filled[:, j], np.nan, values[:, j])
        draws.redraw_rises(
            drawn[..., j], tables[shaping.MEAN, :, j], known, idle[:, j], seasons, random
        )
    draws.keep_signs(drawn, found)
    if len(strata):
        draws.take_expected_values(tables, strata, found)
    tables, std = np.where(filled, tables, values), np.where(filled, std, 0.0)
    block = Block(tables, std, filled, suspect, found.verdicts)
    return Repaired(block, found, outcome.diagnostics)


def _standard(inputs: Floats) -> Floats:
    """The regressors that move, with a line through their gaps and their sentinels."""
    known = inputs.copy()
    for column in known.T:
        column[np.isin(column, sentinels.find(column[~np.isnan(column)]))] = np.nan
    line = interpolated(known)
    line = (line - line[:1])[:, np.ptp(line, axis=0) > 1e-100]
    line /= np.ptp(line, axis=0)
    standard: Floats = (line - line.mean(axis=0)) / line.std(axis=0)
    return standard


def _trends(line: Floats, of: Ints) -> Floats:
    """A counter's rise at its usual rate. The methods repair what it does beside that."""
    trends, counters = np.zeros_like(line), of == kinds.COUNTER
    if counters.any() and len(line) > 1:
        rates = blurred(np.diff(line[:, counters], axis=0), min(TREND_STEPS, len(line)))
        trends[1:, counters] = rates.cumsum(axis=0)
    trends -= trends.mean(axis=0)
    return trends


def found_period(standard: Floats, likely: float | None = None) -> list[float]:
    if len(standard) < 48 or not standard.size:
        return [likely] if likely else []
    changes = np.diff(interpolated(standard), axis=0)
    changes = np.clip(changes / (np.abs(changes).mean(axis=0) + 1e-12), -5, 5)
    channels = [changes[:, k :: finder.CHANNELS].sum(axis=1) for k in range(finder.CHANNELS)]
    period = finder.find_period(np.column_stack(channels)[-4 * finder.ROWS :], 1, likely)
    period = period or likely
    return [period] if period else []
