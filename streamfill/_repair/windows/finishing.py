"""The last touches to repaired rows: the rules between series, and whole numbers."""

from collections.abc import Iterator

import numpy as np

from ..._jit import pin
from ..._parts import Switch
from ..._series import state as k
from ..._series.rules import keeping
from ..._series.shaping import DRAWS, LOWER, MEAN, UPPER
from ..._series.survey import Survey
from ..._types import Floats, Mask
from .window import Block

_TIGHT = Switch("repair tight draws")
TIGHT, BAND = 0.003, 1.6  # a relation's variance, in those of its series; and its sds
MOST_SERIES = 200


def finish(block: Block, found: Survey, counts: Mask, median: bool) -> None:
    """`counts` are the series that were told to be, whose medians and intervals are whole too."""
    movable = block.filled & (found.kinds <= k.COUNTER)
    unusable = ~block.filled & ~np.isin(block.verdicts, (k.READING, k.STUCK))
    weights = np.where(unusable, np.nan, movable * block.std**2)
    rows, drawn = np.flatnonzero(movable.any(axis=1)), range(DRAWS, len(block.tables))
    gauges = (found.kinds == k.GAUGE)[:, None]
    limits = np.where(gauges, found.limits, [-np.inf, np.inf]).clip(*found.bounds.T[..., None]).T
    tight = keeping.packed(list(_tight(found) if drawn and _TIGHT else ()), len(counts))
    for rules, layers, fewest in (tight, drawn, 2), (found.rules, [MEAN, *drawn], 1):
        rules.cells[keeping.LOW], rules.cells[keeping.HIGH] = limits
        for layer in layers if rules.counts[keeping.ALL] else ():
            whole = counts & median if layer == MEAN else found.whole & (fewest == 1)
            rules.cells[keeping.WHOLE] = whole
            tables = block.tables[layer], block.std, block.tables[LOWER], block.tables[UPPER]
            answers = np.stack([table[rows] for table in tables], axis=1)
            keeping.keep_all(pin(rules), answers, weights[rows], fewest)
            for part, table in enumerate(tables if layer == MEAN else tables[:1]):
                table[rows] = answers[:, part]
    for j in np.flatnonzero(found.whole | counts):
        paths = block.tables[:, block.filled[:, j], j]
        paths[DRAWS:] = paths[DRAWS:].round()
        if counts[j]:
            paths[MEAN] = paths[MEAN].round() if median else paths[MEAN]
            paths[LOWER] = np.minimum(paths[LOWER].round(), np.floor(paths[MEAN]))
            paths[UPPER] = np.maximum(paths[UPPER].round(), np.ceil(paths[MEAN]))
        block.tables[:, block.filled[:, j], j] = paths


def _tight(found: Survey) -> Iterator[tuple[dict[int, float], float, bool]]:
    """A band around each pair of gauges that the readings keep close to one line.

    Each series' draws are bent in its own way, which would loosen that.
    """
    read = ~np.isnan(found.readings)
    gauges = np.flatnonzero((found.kinds == k.GAUGE) & (read.sum(axis=0) >= 30))
    if not 2 <= len(gauges) <= MOST_SERIES:
        return
    values = found.readings[:, gauges] - (centres := np.nanmean(found.readings[:, gauges], axis=0))
    values, both = (
        np.nan_to_num(values / (sizes := np.nanmax(abs(values), 0) + 1e-300)),
        read[:, gauges] * 1.0,
    )
    counts = (both.T @ both).clip(1)
    means: Floats = values.T @ both / counts  # [i, j] is that of i, where j was read too
    squares = (values**2).T @ both / counts - means**2 + 1e-30
    products = values.T @ values / counts - means * means.T
    left = 1 - products**2 / (squares * squares.T)
    for i, j in np.argwhere(np.triu((left < TIGHT) & (counts >= 30), 1)).tolist():
        slope, band = (
            products[i, j] / squares[j, i],
            BAND * (max(left[i, j], 0) * squares[i, j]) ** 0.5,
        )
        slopes = {int(gauges[i]): 1 / sizes[i], int(gauges[j]): -slope / sizes[j]}
        centre = centres[i] / sizes[i] + means[i, j] - slope * (centres[j] / sizes[j] + means[j, i])
        for sign in 1, -1:
            yield {s: sign * value for s, value in slopes.items()}, -sign * centre - band, False
