"""The header of a table: of the rows above its data, the one that fits that data best."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...notices.errors import UserError
from ...notices.words import count
from ..cells import CLOCK, EMPTY, NUMBER, TEXT, TIME, Row, is_unit, split_unit
from .extent import Shaped, find_extent, names_time


class Header(NamedTuple):
    names: list[str]  # "" for a column with no name
    cells: list[str]  # the header row as it was written
    labelled: bool  # whether the first column is text, which may begin as a comment does
    start: int  # the index in the sample of the first row after all headings
    skipped: list[int]  # lines above it that are not the header
    units: Sequence[list[str]] = ()  # the rows between the header and the data


def find_header(sample: Sequence[Row], missing: Sequence[str], separator: str | None) -> Header:
    above, kinds, first, weighed = find_extent(sample, missing)
    used = [column for column, found in enumerate(kinds) if found != EMPTY]
    if separator == " ":
        above = [_between_spaces(row, kinds) for row in above]
    named = [row for row in above if len(row.cells) > max(used, default=0) or weighed < 3]
    named = [row for row in named if 2 * sum(map(bool, row.cells)) >= len(used) - 1]
    if not named:
        if above:
            _refuse_short_header(above[-1], sample[above[-1].place].line, len(kinds), separator)
        names = [f"column{n + 1}" for n in range(len(kinds))]
        return Header(names, [], kinds[:1] == [TEXT], first, [sample[r.place].line for r in above])
    nearest = _nearest_block(above)
    header = max(named, key=lambda row: _merit(row, kinds, row.place in nearest))
    lower = [row for row in above if row.place > header.place]
    first = next((row.place for row in lower if not _is_heading(row, len(used))), first)
    above = [row for row in above if row.place < first]
    kinds += [EMPTY] * (len(header.cells) - len(kinds))
    names = [_name(cell) for cell in header.cells] + [""] * (len(kinds) - len(header.cells))
    series = [column for column in used if kinds[column] == NUMBER]
    stack = [header]
    if len({names[column] for column in series}) < len(series):
        stack = _stack(above, header, series)
        names = _stacked([row.cells for row in stack], kinds) if len(stack) > 1 else names
    skipped = [sample[row.place].line for row in above if row not in stack]
    faults = [k for k, row in enumerate(sample[:first]) if row.fault and k > header.place]
    units = [row.cells for row in lower if row in above and (TEXT, NUMBER) in row.over(kinds)]
    return Header(names, header.cells, kinds[0] == TEXT, min([first, *faults]), skipped, units)


def _nearest_block(above: list[Shaped]) -> set[int]:
    """The places of the last rows of text, up to a blank line or a row with numbers."""
    places = set[int]()
    for row in reversed(above):
        if row.is_data or (places and row.place + 1 not in places):
            break
        places.add(row.place)
    return places


def _merit(row: Shaped, kinds: list[str], near: bool) -> tuple[int, ...]:
    """Of rows that are equally good, the lowest is the header."""
    written = [cell for cell in row.cells if cell]
    names = {cell for cell in written if not is_unit(cell)}
    timed = names_time(row, kinds) and len(set(written)) > len(row.cells) / 2
    over_time = [cell for cell, expected in zip(row.cells, kinds, strict=False) if expected == TIME]
    units = len(names) < len(set(written)) or "" in over_time
    close = near and (timed or not units)
    texts = row.shape.count(TEXT)
    return row.width <= len(kinds) or timed, close, timed, len(names), texts, row.place


def _is_heading(row: Shaped, used: int) -> bool:
    """Below the header, only a full row with no plain number is one of units or of types."""
    pairs = zip(row.cells, row.shape, strict=True)
    numbers = [cell for cell, found in pairs if found == NUMBER]
    coded = TIME not in row.shape and all(split_unit(cell)[1] for cell in numbers)  # such as 15s
    return len(row.cells) >= used and (not numbers or coded)


def _between_spaces(row: Shaped, kinds: list[str]) -> Shaped:
    """There a comment sign is a cell, and a date and its clock are two cells under one name."""
    if row.cells[0] == "#" and len(row.cells) > len(kinds):
        row = Shaped(row.place, row.cells[1:], row.shape[1:])
    at = kinds.index(CLOCK) if CLOCK in kinds else 0
    if not at or kinds[at - 1] != TIME or len(row.cells) != len(kinds) - 1:
        return row
    cells, shape = (
        [*items[:at], new, *items[at:]] for items, new in ((row[1], "clock"), (row[2], TEXT))
    )
    return Shaped(row.place, cells, shape)


def _refuse_short_header(row: Shaped, line: int, width: int, separator: str | None) -> None:
    """A title above a table with no header passes. Names that are too few for it do not."""
    fault = (
        f"line {line} has {count(len(row.cells), 'name')}, and the rows below have {width} cells"
    )
    text = (separator or ",").join(row.cells)
    for other, named in ("\t", "tab"), (";", "';'"), ("|", "'|'"), (",", "','"):
        if other != separator and text.count(other) == width - 1 > 0:
            raise UserError(
                f"{fault}. Its names are separated by {named}: if the rows are too, pass "
                f"--separator {named}"
            )
    if not row.is_data and len(row.cells) >= max(2, width / 2):
        hint = ". A number with a comma in it needs quotes" * (separator == ",")
        raise UserError(f"{fault}: give each column a name, or remove that line{hint}")


def _stack(above: list[Shaped], header: Shaped, series: list[int]) -> list[Shaped]:
    """The header and the rows beside it that add to its names. A key and its value do not."""
    by_place, stack = {row.place: row for row in above}, [header]
    for way in -1, 1:
        for place in itertools.count(header.place + way, way):
            if (row := by_place.get(place)) is None or len(row.cells) <= series[-1]:
                break
            if way < 0 and sum(bool(row.cells[column]) for column in series) < 2:
                break
            stack.append(row)
    return sorted(stack)


def _stacked(rows: list[list[str]], kinds: list[str]) -> list[str]:
    """Names from several rows, where one does not tell the series apart.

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
        " ".join(part if found == NUMBER else part[-1:])
        for part, found in zip(parts, kinds, strict=True)
    ]


def _name(cell: str) -> str:
    """Without a comment sign, or the apostrophe that keeps a spreadsheet from computing it."""
    return re.sub(r"^(# +|#(?=(?i:y+|year|time|date)\b)|'(?=[-=+@]))", "", cell)
