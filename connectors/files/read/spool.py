"""Rows kept on disk, so that a file can be surveyed whole and then read in any order."""

import mmap
import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np
import pyarrow as pa

from streamfill._types import Ints

from ..cells import Arrow
from ..scratch import IN_MEMORY


class Spool:
    """Takes batches of one schema, and then gives any of their rows."""

    def __init__(self) -> None:
        self._held: list[Arrow] = []  # the first batches stay in memory
        self._size = 0
        self._file: IO[bytes] | None = None
        self._spans: list[tuple[int, int]] = []  # of each later batch in the file
        self._starts = [0]  # the first row of each batch

    def add(self, batch: Arrow) -> None:
        if not len(batch):
            return
        self._starts.append(self._starts[-1] + len(batch))
        self._size += batch.nbytes
        if self._size <= IN_MEMORY or not self._held:
            self._held.append(batch)
            return
        self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
        content = batch.serialize()
        self._spans.append((self._file.tell(), len(content)))
        self._file.write(content)
        self._file.flush()

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[Arrow]:
        return map(self._batch, range(len(self._starts) - 1))

    def take(self, rows: Ints) -> Arrow:
        homes = np.searchsorted(self._starts, rows, "right") - 1
        order = np.argsort(homes, kind="stable")
        numbers, firsts = np.unique(homes[order], return_index=True)
        groups = zip(numbers.tolist(), np.split(rows[order], firsts[1:]), strict=True)
        parts = [self._batch(n).take(wanted - self._starts[n]) for n, wanted in groups]
        return pa.concat_batches(parts).take(np.argsort(order))

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _batch(self, number: int) -> Arrow:
        """Mapped for as long as it is in use, so that only the pages that are touched are read."""
        if number < len(self._held) or self._file is None:
            return self._held[number]
        start, size = self._spans[number - len(self._held)]
        lead = start % mmap.ALLOCATIONGRANULARITY
        pages = mmap.mmap(
            self._file.fileno(), lead + size, access=mmap.ACCESS_READ, offset=start - lead
        )
        return pa.ipc.read_record_batch(pa.py_buffer(pages).slice(lead), self._held[0].schema)
