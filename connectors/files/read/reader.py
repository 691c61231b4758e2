"""What the readers of tables and of JSON have in common."""

import abc
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamfill._time.stamps import Stamps
from streamfill._types import Floats, Ints

from ..audit import Audit, Entry
from .spool import Spool

SAMPLE_ROWS = 5_000
CHUNK_ROWS = 4_096


class Head(NamedTuple):
    """The first rows of the survey, by stream and time. It counts for no audit."""

    rows: Ints
    names: list[str]
    series: Ints  # [rows, columns] the place in `names` of each value
    values: Floats  # [rows, columns]
    labels: dict[str, list[str]]  # the cells of each column that might yet be a key


class Reader(abc.ABC):
    """Surveys its whole input as it is made, or of a live pipe what has come so far."""

    long = False  # whether a row holds one series, so that steps have to be put together
    repeats = False  # whether whole rows share their times

    def __init__(self, audit: Audit) -> None:
        self.audit, self.spool = audit, Spool()
        self.faults: list[tuple[int, str]] = []  # that the survey met, to be reported after it
        self.names: list[str] = []  # of the series, with a value or without
        self.doubts: list[str] = []  # of how it was read, for warnings
        # For each good row of the survey:
        self.times: Stamps | None = None
        self.streams: Ints = np.zeros(0, np.int64)
        self.keys: Ints = self.streams  # equal for the rows of a series, or if wide of a stream

    @abc.abstractmethod
    def entries(self, order: Ints) -> Iterator[list[Entry]]:
        """The ticks of these rows of the survey, and then the rest of a live pipe."""

    @abc.abstractmethod
    def leave_out(self, rows: Ints) -> list[Entry]:
        """The ticks of rows that are not in the order."""

    @abc.abstractmethod
    def stream_of(self, row: int) -> str:
        """Of a row of the survey."""

    @abc.abstractmethod
    def sample(self) -> dict[str, list[float]]:
        """Some values of each series, from all over the input. It counts for no audit."""

    @abc.abstractmethod
    def head(self) -> Head: ...

    @abc.abstractmethod
    def choices(self, key: str) -> str:
        """In words: the flags for each way to read one of the head's labels."""

    def first_rows(self, most: int) -> Ints:
        rows = np.arange(len(self.streams))
        times = rows if self.times is None else self.times.positions(self.times.counts_steps)
        order: Ints = np.lexsort((times, self.streams))
        return order[: min(most, SAMPLE_ROWS)]

    @abc.abstractmethod
    def describe(self) -> tuple[str, str]:
        """In words: where the time is, and what the series are."""

    def skipped(self) -> list[str]:
        """In words: what was passed over."""
        return []


def spread(rows: int, most: int = SAMPLE_ROWS) -> Ints:
    return np.unique(np.linspace(0, rows - 1, min(rows, most)).astype(np.int64))
