"""Where in a file its table begins: the weightiest run of rows of data, and more of its kind."""

import collections
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...notices.errors import UserError
from ..cells import CLOCK, EMPTY, NUMBER, TEXT, TIME, TOO_WIDE, Row, kind
from .names import TIME_NAME

HEAD_ROWS, HEAD_CELLS, FEWEST_ROWS = 5_000, 50_000, 12  # in which the table must begin
_ABOUT_TIMES = re.compile(r"(?i).*(zone|format|range|interval|step|export|creat|generat).*")
_FEW, _MANY = 5, 20  # rows of data: those of a table about the table, and of a real one


class Shaped(NamedTuple):
    place: int  # in the sample
    cells: list[str]
    shape: list[str]  # the kind of each cell

    @property
    def is_data(self) -> bool:
        return NUMBER in self.shape or TIME in self.shape

    def over(self, kinds: list[str]) -> list[tuple[str, str]]:
        """The kind of each cell, beside that of its column."""
        return list(zip(self.shape, kinds, strict=False))

    @property
    def width(self) -> int:
        """Without the empty cells that a spreadsheet pads it with."""
        return next(c + 1 for c in reversed(range(len(self.cells))) if self.cells[c])


class Extent(NamedTuple):
    above: list[Shaped]
    kinds: list[str]  # of the table's columns
    first: int  # the place of its first row
    weighed: int  # how many rows the kinds come from


def find_extent(sample: Sequence[Row], missing: Sequence[str]) -> Extent:
    rows = _shaped(sample, missing)
    body = max(_runs(rows), key=_weight, default=[])
    kinds, narrowest = _column_kinds([row.shape for row in body])
    first = _first_of_data(rows, body, kinds, narrowest) if body else len(sample)
    if first == rows[0].place and _counts_columns(rows[0].cells) and len(rows) > 1:
        first = rows[1].place
    return Extent([row for row in rows if row.place < first], kinds, first, len(body))


def names_time(row: Shaped, kinds: list[str]) -> bool:
    over = [
        cell for cell, expected in zip(row.cells, kinds, strict=False) if expected in (TIME, CLOCK)
    ]
    about = sum(map(bool, row.cells)) == 2 and _ABOUT_TIMES.fullmatch(row.cells[0])  # a key
    return not about and any(TIME_NAME.fullmatch(cell) for cell in over or row.cells)


def _shaped(sample: Sequence[Row], missing: Sequence[str]) -> list[Shaped]:
    """The rows that have any text, as far as it takes to see the table."""
    rows, size = list[Shaped](), 0
    for place, row in enumerate(sample):
        if size > HEAD_CELLS and len(rows) >= FEWEST_ROWS:
            break
        if row.fault == TOO_WIDE and not any(earlier.is_data for earlier in rows):
            raise UserError(f"line {row.line}: {TOO_WIDE}")
        if any(row.cells):
            rows.append(Shaped(place, row.cells, [kind(cell, missing) for cell in row.cells]))
            size += len(row.cells) + 5
    if not rows:
        faults = (f"line {row.line}: {row.fault}" for row in sample if row.fault)
        raise UserError(next(faults, "it is empty"))
    return rows


def _runs(rows: list[Shaped]) -> list[list[Shaped]]:
    """The rows of data between each two rows of names."""
    runs = [list[Shaped]()]
    for row in rows:
        if row.is_data:
            runs[-1].append(row)
        elif row.shape.count(TEXT) >= min(len(row.cells), 2) and runs[-1]:
            runs.append([])
    return list(filter(None, runs))


def _weight(run: list[Shaped]) -> tuple[int, int]:
    """Timed readings count the most, and a key with its value the least.

    Only the first rows count, so of two real tables the first is read, and the other is reported.
    """
    weights = (
        8 if {TIME, NUMBER} <= set(row.shape) else 4 if _begins_with_digits(row) else 1
        for row in run[:_MANY]
    )
    return sum(weights), -run[0].place if len(run) >= _MANY else run[0].place


def _begins_with_digits(row: Shaped) -> bool:
    return row.shape[0] != TEXT or sum(map(str.isdigit, row.cells[0][:80])) >= 6


def _column_kinds(body: list[list[str]]) -> tuple[list[str], int]:
    """And the fewest cells that are usual in a row."""
    widths = collections.Counter(map(len, body))
    usual = [w for w, n in widths.items() if n > max(1, len(body) / 10)] or list(widths) or [0]
    kinds = []
    for column, found in enumerate(itertools.zip_longest(*body)):
        counts = {sort: found.count(sort) for sort in (TIME, NUMBER, CLOCK, TEXT)}
        counts[TEXT] -= len(body) > 1 and found[0] == TEXT  # it may be a header with numbers in it
        best = max(counts, key=counts.__getitem__)
        kinds += [best if counts[best] else EMPTY] * (column < max(usual))
    return kinds, min(usual)


def _first_of_data(rows: list[Shaped], body: list[Shaped], kinds: list[str], narrowest: int) -> int:
    """Rows that fit, above a row of names, are earlier data or else a table about the table."""
    earlier = list[Shaped]()
    for k, row in enumerate(rows):
        if earlier and row.place >= body[0].place and len(earlier) > _FEW:
            break
        if _fits(row, kinds, narrowest):
            earlier.append(row)
        elif earlier and _is_names(row, kinds) and row.place <= body[0].place:
            before = [above for above in rows[:k] if above.place < earlier[0].place]
            apart = row.place > rows[k - 1].place + 1 or (
                names_time(row, kinds) and not any(names_time(above, kinds) for above in before)
            )
            if any(above.cells == row.cells for above in before):  # two files were joined
                break
            if not _alike(earlier, body) or (apart and len(earlier) <= _FEW):
                earlier = []
    return earlier[0].place if earlier else rows[-1].place + 1


def _fits(row: Shaped, kinds: list[str], narrowest: int) -> bool:
    """Whether a row is data. Its times decide, or else its first number."""
    shape, pairs = row.shape, row.over(kinds)
    numbers = [found for found, wanted in pairs if wanted == NUMBER]
    if NUMBER not in numbers and (len(shape) < len(kinds) or TEXT in numbers):
        return False
    if TIME in kinds:
        return (TIME, TIME) in pairs
    return (
        len(shape) >= narrowest
        and NUMBER in numbers
        and numbers[0] != TEXT
        and numbers.count(TEXT) < numbers.count(NUMBER)
    )


def _is_names(row: Shaped, kinds: list[str]) -> bool:
    """Whether it could head these columns. A row that says ERROR in each of them could not."""
    over = [c for c, found in enumerate(kinds) if found != EMPTY]
    names = {row.cells[c] for c in over if row.shape[c : c + 1] == [TEXT]}
    return len(row.cells) > over[-1] and len(names) > len(over) / 2 and row.shape[0] != TIME


def _alike(rows: list[Shaped], body: list[Shaped]) -> bool:
    """Whether most of the rows are written as those of the body are, digits and letters aside."""

    def forms(row: Shaped) -> set[tuple[int, str]]:
        pairs = enumerate(zip(row.cells, row.shape, strict=True))
        return {
            (c, re.sub(r"\d+", "0", cell) if expected == TIME else expected)
            for c, (cell, expected) in pairs
            if expected != EMPTY
        }

    usual = set[tuple[int, str]]().union(*map(forms, body[:200]))
    return 2 * sum(forms(row) <= usual for row in rows) > len(rows)


def _counts_columns(cells: list[str]) -> bool:
    """Whether the row is 0, 1, 2, ..., the header that pandas gives to an array."""
    numbered = cells[1:] if cells[0] == "" else cells
    return len(cells) > 2 and numbered == [str(n) for n in range(len(numbered))]
