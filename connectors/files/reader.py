"""What the readers of tables and of JSON Lines have in common."""

import abc
import itertools
from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, TypeVar

from streamfill._engine.ticks import Checked

from .text import Input

SAMPLE_ROWS = 5_000
SAMPLE_CHARACTERS = 2_000_000

Item = TypeVar("Item")
Complain = Callable[[int, str], None]


class Entry(NamedTuple):
    line: int
    tick: Checked
    cells: list[str] | None = None


class Sampled(Generic[Item]):
    """Items whose start can be looked at first. A file is opened anew for each pass."""

    def __init__(
        self,
        file: Input,
        start: Callable[[], Iterator[Item]],
        size: Callable[[Item], int],
        enough: Callable[[list[Item]], bool],
    ) -> None:
        """Of a live pipe, the sample is only what is `enough`: more might be long in coming."""
        self._file, self._start, self._rest = file, start, start()
        self.sample: list[Item] = []
        characters, waiting = 0, file.head.count(b"\n")
        for item in self._rest:
            self.sample.append(item)
            characters += size(item)
            full = len(self.sample) >= SAMPLE_ROWS or (
                characters > SAMPLE_CHARACTERS and len(self.sample) >= 20
            )
            if full or (file.live and len(self.sample) >= waiting and enough(self.sample)):
                break

    def __iter__(self) -> Iterator[Item]:
        return self._start() if self._file.regular else itertools.chain(self.sample, self._rest)


class Reader(abc.ABC):
    long = False  # whether a row holds one series, so that steps have to be put together
    repeats = False  # whether whole rows share their times

    @abc.abstractmethod
    def entries(self, complain: Complain, *, sample: bool = False) -> Iterator[Entry]:
        """The ticks, or only the first ones. `complain` gets each bad line's number and fault."""

    @abc.abstractmethod
    def describe(self) -> tuple[str, str]:
        """In words: where the time is, and what the series are."""

    def skipped(self) -> list[str]:
        """In words: what was passed over in the last pass."""
        return []


def ignore(line: int, fault: str) -> None:
    """A `Complain` for looking ahead."""
