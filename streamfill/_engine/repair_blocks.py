"""The repairs of a `Backfiller`, for one stream that is taken many steps at a time."""

import collections
import itertools
from collections.abc import Iterator

import numpy as np

from .._checks import check_series_count
from .._repair.options import Options, Seed
from .._repair.windows.sliding import Windows
from .._repair.windows.window import Block
from .backfiller import BATCH
from .blocks import Answers, Steps
from .resolved import ResolvedSettings
from .timeline import repair_options


class RepairBlocks:
    def __init__(self, resolved: ResolvedSettings, asked: Options, seed: Seed) -> None:
        self.windows = Windows(repair_options(resolved, asked), seed)
        self._names: list[str] = []
        self._last: int | None = None
        self._ahead, self._taken = 0.0, 0  # the local clock; and rows since the last silence
        self._sizes: collections.deque[int] = collections.deque()  # of the steps not yet answered
        self._done: list[Block] = []

    def push(self, steps: Steps) -> Iterator[Answers]:
        check_series_count(len(steps.names))
        slots, self._names = steps.slots, steps.names
        skips = np.diff(slots, prepend=slots[0] - 1 if self._last is None else self._last) > 1
        jumps = np.zeros(len(slots))
        jumps[np.searchsorted(slots, list(steps.jumps))] = list(steps.jumps.values())
        ahead = self._ahead + jumps.cumsum()
        self._last, self._ahead = int(slots[-1]), ahead[-1]
        self._sizes.append(len(slots))
        for start, stop in itertools.pairwise(
            sorted({0, *np.flatnonzero(skips).tolist(), len(slots)})
        ):
            if skips[start]:  # rows on either side of a jump are unrelated
                self._done += [block for block, _ in self.windows.finish()]
                self._taken = 0
            # In the batches of a `Backfiller`, since a window also looks at the rows held after it.
            for first, last in itertools.pairwise(
                [start, *range(start + BATCH - self._taken % BATCH, stop, BATCH), stop]
            ):
                pushed = self.windows.push(
                    steps.values[first:last],
                    steps.names,
                    ahead[first:last].tolist(),
                    wait=(self._taken + last - start) % BATCH > 0,
                )
                self._done += [block for block, _ in pushed]
            self._taken += stop - start
        return self._answers()

    def finish(self) -> Iterator[Answers]:
        self._done += [block for block, _ in self.windows.finish()]
        return self._answers()

    def _answers(self) -> Iterator[Answers]:
        while self._sizes and sum(len(block.std) for block in self._done) >= self._sizes[0]:
            whole, size = Block.joined(self._done, len(self._names)), self._sizes.popleft()
            own, self._done = whole.rows(slice(size)), [whole.rows(slice(size, None))]
            yield Answers(self._names, own.tables, own.filled & ~np.isnan(own.mean), own.suspect)
