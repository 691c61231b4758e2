"""Repairing any number of rows in overlapping windows, in bounded memory and with no seams."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._gaps import neighbours
from .._types import Floats
from .diagnostics import Diagnostics
from .options import Options
from .window import Block, repair_window

WINDOW, OVERLAP = 5_000, 500
LONGEST_WINDOW = 50_000


class Windows:
    """Takes rows, and gives them back repaired, each block with its mask of one-sided cells.

    Later rows may have more columns.
    """

    def __init__(self, options: Options, seed: Any) -> None:
        options.check()
        self._options, self._random = options, np.random.default_rng(seed)
        self._size = int(min(max([WINDOW, *(6 * p for p in options.periods)]), LONGEST_WINDOW))
        self._rows: Floats = np.empty((0, 0))
        self._overlap: Block | None = None  # the last window's view of the first rows held
        self._seen = np.zeros(0, bool)
        self.diagnostics: Diagnostics | None = None

    def push(self, rows: Floats) -> Iterator[tuple[Block, Any]]:
        self._rows = np.vstack([_widened(self._rows, rows.shape[1], np.nan), rows])
        while len(self._rows) >= 1.5 * self._size:  # so that the last window is never short
            yield self._repair(self._size, self._size - OVERLAP)

    def finish(self) -> Iterator[tuple[Block, Any]]:
        """Repair the rows that are held. Rows that follow are taken for another table."""
        if len(self._rows):
            yield self._repair(len(self._rows), len(self._rows))
        self._overlap, self._seen = None, self._seen[:0]

    def _repair(self, size: int, done: int) -> tuple[Block, Any]:
        block, checks = repair_window(self._rows[:size], self._options, self._random)
        if checks := checks + ([self.diagnostics] if self.diagnostics else []):
            r_hats, sizes = zip(*checks, strict=True)
            self.diagnostics = Diagnostics(max(r_hats), min(sizes))
        if self._overlap is not None:
            _blend(self._overlap, block)
        seen = _widened(self._seen, self._rows.shape[1], False)
        before, after = (side[:done] for side in neighbours(np.isnan(self._rows)))
        one_sided = ((before < 0) & ~seen) | (after == len(self._rows))
        self._seen, self._overlap = seen | (before[-1] >= 0), block.rows(slice(done, None))
        self._rows = self._rows[done:]
        return block.rows(slice(done)), one_sided & ~np.isnan(block.mean[:done])


def _blend(earlier: Block, block: Block) -> None:
    """Fade from the earlier window's estimates into this one's, in place."""
    rows, p = earlier.mean.shape
    for column in np.flatnonzero(np.isnan(block.mean[0, :p])):  # a gap as long as the window
        for table, source in zip(block[:3], earlier[:3], strict=True):
            table[..., column] = source[..., -1:, column]
    share = np.clip(np.linspace(-0.2, 1.2, rows), 0, 1)[:, None]
    mean, std, draws = (table[..., :rows, :p] for table in block[:3])
    both = block.filled[:rows, :p] & earlier.filled & ~np.isnan(earlier.mean)
    shapes = np.sqrt(share) * (draws - mean) + np.sqrt(1 - share) * (earlier.draws - earlier.mean)
    np.copyto(mean, share * mean + (1 - share) * earlier.mean, where=both)
    np.copyto(std, np.sqrt(share * std**2 + (1 - share) * earlier.std**2), where=both)
    np.copyto(draws, mean + shapes, where=both)


def _widened(table: Any, columns: int, filler: Any) -> Any:
    extra = np.full((*table.shape[:-1], columns - table.shape[-1]), filler)
    return np.concatenate([table, extra], axis=-1)
