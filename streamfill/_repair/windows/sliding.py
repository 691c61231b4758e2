"""Repairing any number of rows in overlapping windows, in bounded memory and with no seams."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..._numerics.gaps import neighbours
from ..._series import state as k
from ..._series.layer import by_reason
from ..._series.options import KINDS
from ..._series.shaping import DRAWS, MEAN
from ..._types import Array, Floats, Ints, Mask, Name
from ..methods.diagnostics import Diagnostics
from ..options import Options, Seed
from .finishing import finish
from .window import Block, repair_window

WINDOW, OVERLAP = 5_000, 500
LONGEST_WINDOW = 50_000
WHOLE = 1.8  # windows: a table up to this long, as a year of hours is, is not cut


class Windows:
    """Takes rows, and gives them back repaired, each block with its mask of one-sided cells.

    The result does not hang on how many rows come at a time. Later ones may have more columns.
    """

    def __init__(self, options: Options, seed: Seed) -> None:
        options.check()
        self._options, self._random = options, np.random.default_rng(seed)
        longest = max(options.periods, default=options.likely_period or 0)
        self._size = int(min(max(WINDOW, 6 * longest), LONGEST_WINDOW))
        self._names: Sequence[Name] = ()
        self._rows: Floats = np.empty((0, 0))
        self._inputs: Floats = np.empty((0, 0))
        self._ahead: Floats = np.empty(0)
        self._overlap: Block | None = None  # the last window's view of the first rows held
        self._kinds: Ints = np.zeros(0, np.int64)  # in that window
        self._whole: Mask = np.zeros(0, bool)
        self._seen: Mask = self._whole
        self._silence: Ints = np.zeros(0, np.int64)  # rows with no reading, before those held
        self._ignored: Ints = np.zeros((0, k.IGNORED + 1), np.int64)
        self._closed: Ints = np.zeros(0, np.int64)
        self.diagnostics: Diagnostics | None = None

    @property
    def kinds(self) -> dict[Name, str]:
        """Those of the latest window in which each series had readings."""
        kinds = np.where(self._whole & (self._kinds == k.GAUGE), k.COUNT, self._kinds)
        return {name: KINDS[kind] for name, kind in zip(self._names, kinds, strict=False)}

    @property
    def ignored(self) -> dict[Name, dict[str, int]]:
        return by_reason(self._ignored, self._names[: len(self._ignored)])

    @property
    def closed(self) -> dict[Name, int]:
        """The steps at which each series was closed, if any."""
        return {
            n: steps for n, steps in zip(self._names, self._closed.tolist(), strict=False) if steps
        }

    def push(
        self, rows: Floats, names: Sequence[Name], ahead: Floats, inputs: Floats
    ) -> Iterator[tuple[Block, Mask]]:
        """`ahead` is by how many rows daylight saving has moved the local clock, at each row."""
        self._names = names
        self._rows = np.vstack([widened(self._rows, len(names), np.nan), rows])
        self._inputs = np.vstack([widened(self._inputs, inputs.shape[1], np.nan), inputs])
        self._ahead = np.append(self._ahead, ahead)
        # The last window is never short, and a gap's length is known as far as `max_fill` asks.
        longest = self._options.series.longest_fills(names)
        reach = self._size + int(longest[np.isfinite(longest)].max(initial=self._size // 2))
        while len(self._rows) >= max(reach, WHOLE * self._size * (self._overlap is None)):
            yield self._repair(self._rows[:reach], self._size, self._size - OVERLAP)

    def finish(self) -> Iterator[tuple[Block, Mask]]:
        """Repair the rows that are held. Rows that follow are taken for another table."""
        if len(self._rows):
            yield self._repair(self._rows, len(self._rows), len(self._rows))
        self._overlap, self._seen, self._silence = None, self._seen[:0], self._silence[:0]

    def _repair(self, rows: Floats, size: int, done: int) -> tuple[Block, Mask]:
        p, known = len(self._names), (self._ahead[:size], self._inputs[:size])
        block, found, checks = repair_window(
            rows[:size], self._names, self._options, self._random, *known
        )
        self.diagnostics = Diagnostics.worst([*checks, *filter(None, [self.diagnostics])])
        earlier = widened(self._kinds, p, k.GAUGE)
        read = (block.verdicts == k.READING).any(axis=0)
        self._kinds = np.where(read | (found.kinds != k.GAUGE), found.kinds, earlier)
        self._whole = np.where(read, found.whole, widened(self._whole, p, False))
        if self._overlap is not None:
            _join(self._overlap, block, np.where(self._kinds == k.GAUGE, earlier, self._kinds))
        _keep_below_next(block, rows[size:], self._kinds == k.COUNTER)
        self._overlap = Block(*map(np.copy, block.rows(slice(done, None))))
        seen = widened(self._seen, p, False)
        before, after = (side[:done] for side in neighbours(np.isnan(rows)))
        one_sided = ((before < 0) & ~seen) | (after == len(rows))
        self._seen = seen | (before[-1] >= 0)
        self._rows, self._ahead = self._rows[done:], self._ahead[done:]
        self._inputs = self._inputs[done:]
        self._leave_long_gaps(block, np.isnan(rows[size:]), done)
        block = block.rows(slice(done))
        told = self._options.series.kind_codes(self._names) == k.COUNT
        finish(block, found, told, self._options.series.statistic == "median")
        closed = block.verdicts == k.CLOSED
        self._closed = widened(self._closed, p, 0) + closed.sum(axis=0)
        block.leave_empty(closed & (self._options.closed == "skip"))
        counts = [(block.verdicts == reason).sum(axis=0) for reason in range(k.IGNORED)]
        violations = found.violations[:done]
        block.suspect[violations] = True  # only now, since nothing says which of them to replace
        counts.append(violations.sum(axis=0))
        self._ignored = (widened(self._ignored.T, p, 0) + counts).T
        return block, one_sided

    def _leave_long_gaps(self, block: Block, later: Mask, done: int) -> None:
        silence = widened(self._silence, len(self._names), 0)
        before, after = neighbours(np.vstack([is_silent(block), later]))
        before = np.where(before < 0, -1 - silence, before)
        self._silence = done - 1 - before[done - 1]
        lengths = (after - before - 1)[: len(block.std)]
        block.leave_empty(lengths > self._options.series.longest_fills(self._names))


def is_silent(block: Block) -> Mask:
    """The cells that a gap's length counts: a sentinel is as good as no value."""
    return ~np.isin(block.verdicts, (k.READING, k.STUCK))


def _join(earlier: Block, block: Block, kinds: Ints) -> None:
    """Go over from the earlier window's estimates to this one's, in place."""
    rows, p = earlier.std.shape
    for j in np.flatnonzero(np.isnan(block.mean[:, :p]).any(axis=0)):  # a gap as long as the window
        gap = block.filled[:, j]
        block.tables[:, gap, j], block.std[gap, j] = earlier.tables[:, -1:, j], earlier.std[-1, j]
    both = block.filled[:rows, :p] & earlier.filled & ~np.isnan(earlier.mean)
    _fade(earlier, block, both & (kinds[:p] == k.GAUGE))
    for j in np.flatnonzero((kinds[:p] != k.GAUGE) & both[0]):
        # A blend of two states is no state. So the gap at the seam stays the earlier window's.
        end = int(np.argmin(np.append(block.filled[:, j], False)))
        kept = min(end, rows)
        block.tables[:, :kept, j], block.std[:kept, j] = (
            earlier.tables[:, :kept, j],
            earlier.std[:kept, j],
        )
        rest, reached = block.tables[:, kept:end, j], earlier.tables[:, -1:, j]
        if kinds[j] == k.HELD:
            rest[:], block.std[kept:end, j] = reached, earlier.std[-1, j]
        elif kinds[j] == k.COUNTER and end < len(block.std) and reached[MEAN] <= block.mean[end, j]:
            np.maximum(rest, np.minimum(reached, block.mean[end, j]), out=rest)


def _fade(earlier: Block, block: Block, cells: Mask) -> None:
    rows, p = cells.shape
    share = np.clip(np.linspace(-0.2, 1.2, rows), 0, 1)[:, None]
    tables, std = block.tables[:, :rows, :p], block.std[:rows, :p]
    faded = earlier.tables + share * (tables - earlier.tables)
    # The two windows' draws are independent, so it is their variances that blend.
    faded[DRAWS:] = faded[MEAN] + np.sqrt(share) * (tables[DRAWS:] - tables[MEAN])
    faded[DRAWS:] += np.sqrt(1 - share) * (earlier.tables[DRAWS:] - earlier.mean)
    # But a blend has no zeros. So a gap that one of them sees whole keeps that one's draws.
    before, after = (side[:rows, :p] for side in neighbours(block.filled))
    np.copyto(faded[DRAWS:], tables[DRAWS:], where=before >= 0)
    np.copyto(faded[DRAWS:], earlier.tables[DRAWS:], where=(after < rows) & (before < rows // 2))
    both = np.concatenate([block.tables[..., :p].reshape(-1, p), earlier.tables.reshape(-1, p)])
    np.copyto(tables, np.clip(faded, np.fmin.reduce(both), np.fmax.reduce(both)), where=cells)
    np.copyto(std, np.sqrt(share * std**2 + (1 - share) * earlier.std**2), where=cells)


def _keep_below_next(block: Block, later: Floats, counters: Mask) -> None:
    """A counter whose gap runs past the window must not rise past the reading that ends it."""
    for j in np.flatnonzero(counters & block.filled[-1]):
        start = len(block.std) - int(np.argmin(np.append(block.filled[::-1, j], False)))
        readings = later[~np.isnan(later[:, j]), j]
        if readings.size and block.mean[max(start - 1, 0), j] <= readings[0]:
            np.minimum(block.tables[:, start:, j], readings[0], out=block.tables[:, start:, j])


def widened(table: Array, columns: int, filler: float) -> Array:
    extra = np.full((*table.shape[:-1], columns - table.shape[-1]), filler)
    return np.concatenate([table, extra], axis=-1)
