"""The one way from closed slots to a repair, for files, frames and Kafka alike."""

import collections
import math
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._repair.options import Options
from .._repair.windows.sliding import Windows, is_silent, widened
from .._repair.windows.window import Block
from .._series.shaping import DRAWS, LOWER, MEAN, UPPER
from .._series.state import CLOSED
from .._time.cycles import as_periods, likely_period
from .._time.local_clock import LocalClock
from .._time.times import Span
from .._types import Floats, Key, Mask
from .resolved import ResolvedSettings
from .steps import Steps, runs


class Repaired(NamedTuple):
    names: list[Key]
    block: Block
    one_sided: Mask


class Request(NamedTuple):
    """All that decides one stream's repair, beside its steps."""

    stream: str
    step: Span | None
    options: Options
    seed: int | None
    turn: int = 0  # sets apart the draws of a stream that is repaired again and again

    @classmethod
    def of(
        cls, stream: str, resolved: ResolvedSettings, asked: Options, seed: int | None
    ) -> "Request":
        request = asked._replace(
            periods=resolved.periods, series=resolved.series, level=resolved.level
        )
        return cls(stream, resolved.step, request, seed)


class Repairer:
    """Gives one `Repaired` for each `Steps`, in order, and thousands of steps later.

    The first so many `columns` are filled before they begin too. So the early rows wait until all
    those have begun, or until they are `patience` cells.
    """

    def __init__(self, request: Request, columns: int = 0, patience: float = math.inf) -> None:
        stream, step, options, seed, turn = request
        self._options = options._replace(
            periods=as_periods(options.periods),
            likely_period=likely_period(step),
            day=LocalClock(step).day,
        )
        # The draws of two streams must be independent, and not hang on which others there are.
        label = 0 if stream == "default" else zlib.crc32(stream.encode(errors="replace"))
        self.windows = Windows(self._options, None if seed is None else [seed, label, turn])
        self.progress: Callable[[int], None] = lambda _: None  # is given how many rows are done
        self._repaired = 0
        self._columns, self._patience = columns, patience
        self._names: list[Key] = []
        self._ahead = 0.0  # the local clock
        self._sizes: collections.deque[int] = collections.deque()  # of the steps not yet answered
        self._early: list[tuple[Block, Mask]] | None = []
        self._done: list[tuple[Block, Mask]] = []

    def push(self, steps: Steps) -> Iterator[Repaired]:
        ahead = self._ahead + steps.jumps.cumsum()
        self._names, self._ahead = steps.names, ahead[-1]
        self._sizes.append(len(ahead))
        for start, stop in runs(steps.skipped > 0):
            if steps.skipped[start]:  # rows on either side of a silence are unrelated
                self._end_table()
            part = steps.part(slice(start, stop))
            for pair in self.windows.push(part.values, part.names, ahead[start:stop], part.inputs):
                self._take(*pair)
                self.progress(self._repaired)
        return self._answers()

    def finish(self) -> Iterator[Repaired]:
        self._end_table()
        self.progress(self._repaired)
        return self._answers()

    def repair_all(self, blocks: Iterable[Steps]) -> Iterator[Repaired]:
        for steps in blocks:
            yield from self.push(steps)
        yield from self.finish()

    def _end_table(self) -> None:
        for pair in self.windows.finish():
            self._take(*pair)
        self._release()
        self._early = []

    def _take(self, block: Block, one_sided: Mask) -> None:
        self._repaired += len(one_sided)
        if self._early is None:
            self._done.append((block, one_sided))
            return
        self._early.append((block, one_sided))
        begun = np.any(
            [~is_silent(block)[:, : self._columns].all(0) for block, _ in self._early], 0
        )
        if begun.all() or sum(mask.size for _, mask in self._early) > self._patience:
            self._release()

    def _release(self) -> None:
        if self._early:
            self._done.append(pair := self._joined(self._early))
            longest = self._options.series.longest_fills(self._names[: self._columns])
            _extend_backward(pair[0], longest)
        self._early = None

    def _answers(self) -> Iterator[Repaired]:
        while self._sizes and sum(len(mask) for _, mask in self._done) >= self._sizes[0]:
            (whole, one_sided), size = self._joined(self._done), self._sizes.popleft()
            self._done = [(whole.rows(slice(size, None)), one_sided[size:])]
            block = whole.rows(slice(size))
            yield Repaired(self._names, block, one_sided[:size] & ~np.isnan(block.mean))

    def _joined(self, pairs: list[tuple[Block, Mask]]) -> tuple[Block, Mask]:
        width, (blocks, masks) = len(self._names), zip(*pairs, strict=True)
        if len(pairs) == 1 and masks[0].shape[1] == width:
            return pairs[0]
        return Block.joined(blocks, width), np.vstack([widened(m, width, True) for m in masks])


def _extend_backward(block: Block, longest: Floats) -> None:
    """A series that begins after the first window keeps its earliest estimate before that."""
    for j, (silent, most) in enumerate(zip(is_silent(block).T, longest, strict=False)):
        empty = np.isnan(block.mean[:, j]) & (block.verdicts[:, j] != CLOSED)
        empty[(begun := int(silent.argmin())) :] = False
        if empty.any() and begun <= most:
            first = np.flatnonzero(empty)[-1] + 1
            first += np.isnan(block.mean[first:, j]).argmin()
            later = block.tables[:DRAWS, first:, j]
            block.tables[:, empty, j] = block.tables[:, first : first + 1, j]
            block.std[empty, j] = block.std[first, j] + np.nanstd(later[MEAN])
            block.tables[LOWER, empty, j] = np.nanmin(later)
            block.tables[UPPER, empty, j] = np.nanmax(later)
