"""Finding the table in a file: its header, its first row of data, and its columns' kinds."""

import collections
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..notices.errors import UserError
from .cells import CLOCK, EMPTY, NUMBER, TEXT, TIME, kind
from .rows import Row

TIME_NAME = re.compile(
    r"(?i)(.*[\W_])?(time|timestamp|date|mtu|datetime|datum|zeit|fecha|epoch|unix)([\W_].*)?"
    r"|y{4}mmdd(hh(mm|mi)?)?|t|ts|dt|ds|step|tick|index|period"
    r"|year|month|week|day|quarter|unnamed: 0"
)
_UNIT = re.compile(r"[\[(].*[\])]")


class Header(NamedTuple):
    names: list[str]  # "" for a column with no name
    cells: list[str]  # the header row as it was written
    labelled: bool  # whether the first column is text, which may begin as a comment does
    start: int  # the index in the sample of the first row after all headings
    skipped: list[int]  # lines above it that are not the header


def find_header(sample: Sequence[Row], missing: Sequence[str]) -> Header:
    rows = [(index, row.cells) for index, row in enumerate(sample[:1000]) if any(row.cells)]
    if not rows:
        raise UserError(
            next((f"line {r.line}: {r.fault}" for r in sample if r.fault), "it is empty")
        )
    budget = max(20, 50_000 // max(len(cells) for _, cells in rows))
    rows = rows[:budget]
    shapes = {index: [kind(cell, missing) for cell in cells] for index, cells in rows}
    body = [shape for shape in shapes.values() if _looks_like_data(shape)]
    kinds = _column_kinds(body)
    first = next((i for i, shape in shapes.items() if body and _fits(shape, kinds)), len(sample))
    if first == rows[0][0] and _counts_columns(rows[0][1]) and len(rows) > 1:
        first = rows[1][0]
    above = [(index, cells) for index, cells in rows if index < first]
    used = [column for column, found in enumerate(kinds) if found != EMPTY]
    named = [row for row in above if len(row[1]) > max(used, default=0) or len(body) < 3]
    named = [row for row in named if 2 * sum(map(bool, row[1])) >= len(used) - 1]
    if above and not named:
        raise UserError(
            f"line {sample[above[-1][0]].line} has fewer names than the rows below have cells: "
            "name the separator with --separator"
        )
    if not named:
        return Header(
            [f"column{n + 1}" for n in range(len(kinds))], [], kinds[:1] == [TEXT], first, []
        )
    position, cells = max(named, key=lambda row: _merit(row[1], shapes[row[0]], kinds))
    # Below the header, only a full row with no number in it is one of units.
    for index, lower in above:
        if index > position and (NUMBER in shapes[index] or len(lower) < len(used)):
            first = min(first, index)
    kinds += [EMPTY] * (len(cells) - len(kinds))
    names = [_name(cell) for cell in cells] + [""] * (len(kinds) - len(cells))
    headings = [row for _, row in above if len(row) >= len(used) and row is not cells]
    if len({names[c] for c in used}) < len(used) and headings:
        names = _stacked([row for _, row in above if row is cells or row in headings], kinds)
        above = [pair for pair in above if pair[1] not in headings]
    skipped = [sample[index].line for index, _ in above if index != position and index < first]
    faults = [index for index, row in enumerate(sample[:first]) if row.fault and index > position]
    return Header(names, cells, kinds[0] == TEXT, min([first, *faults]), skipped)


def _stacked(rows: list[list[str]], kinds: list[str]) -> list[str]:
    """Names from several rows, where one does not tell the columns apart.

    A heading above several columns may be written just once. A time is named by its lowest.
    """
    parts = [list[str]() for _ in kinds]
    for row in rows:
        spanning = ""
        for column, cell in enumerate(row[: len(kinds)]):
            cell = "" if cell.startswith("Unnamed: ") else _name(cell)
            spanning = cell or spanning * (row is not rows[-1])
            parts[column] += [spanning] * bool(spanning)
            spanning *= kinds[column] == NUMBER
    return [
        " ".join(own if found == NUMBER else own[-1:])
        for own, found in zip(parts, kinds, strict=True)
    ]


def _looks_like_data(shape: list[str]) -> bool:
    return NUMBER in shape or TIME in shape


def _column_kinds(body: list[list[str]]) -> list[str]:
    widths = collections.Counter(map(len, body))
    usual = [w for w, n in widths.items() if n > max(1, len(body) / 10)]
    width = max(usual or widths, default=0)
    kinds = []
    for column in range(width):
        counts = collections.Counter(shape[column] for shape in body if column < len(shape))
        if len(body) > 1 and column < len(body[0]) and body[0][column] == TEXT:
            counts[TEXT] -= 1  # the first may be a header with numbers in it
        present = [found for found in (TIME, NUMBER, CLOCK, TEXT) if counts[found]]
        kinds.append(max(present, key=counts.__getitem__, default=EMPTY))
    return kinds


def _fits(shape: list[str], kinds: list[str]) -> bool:
    """Whether a row is data. Its times decide, or else its first number."""
    pairs = list(zip(shape, kinds, strict=False))
    numbers = [found for found, wanted in pairs if wanted == NUMBER]
    if NUMBER not in numbers and (len(shape) < len(kinds) or TEXT in numbers):
        return False
    if TIME in kinds:
        return (TIME, TIME) in pairs
    return NUMBER in numbers and numbers[0] != TEXT and numbers.count(TEXT) < numbers.count(NUMBER)


def _counts_columns(cells: list[str]) -> bool:
    """Whether the row is 0, 1, 2, ..., the header that pandas gives to an array."""
    numbered = cells[1:] if cells[0] == "" else cells
    return len(cells) > 2 and numbered == [str(n) for n in range(len(numbered))]


def _merit(cells: list[str], shape: list[str], kinds: list[str]) -> tuple[bool, int, int]:
    over_time = [cell for cell, found in zip(cells, kinds, strict=False) if found in (TIME, CLOCK)]
    names_time = any(TIME_NAME.fullmatch(cell) for cell in over_time or cells)
    distinct = {cell for cell in cells if cell and not _UNIT.fullmatch(cell)}
    return names_time and len(distinct) > len(cells) / 2, len(distinct), shape.count(TEXT)


def _name(cell: str) -> str:
    """Without a comment sign, or the apostrophe that keeps a spreadsheet from computing it."""
    return re.sub(r"^(# +|#(?=(?i:y+|year|time|date)\b)|'(?=[-=+@]))", "", cell)
