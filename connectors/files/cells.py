"""What the text of a cell means: a number, a time, nothing, or just text."""

import collections
import contextlib
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

from streamfill._types import LARGEST_VALUE

from ..notices.errors import UserError

EMPTY, NUMBER, TIME, CLOCK, TEXT = "empty", "number", "time", "clock", "text"

MISSING = frozenset(
    "na n/a n.a. n.a nan -nan <na> nat null none nil nd n/d missing - -- --- – — ? . .. ... \\n "  # noqa: RUF001, SIM905
    "#n/a #na #nv #value! #div/0! #ref! #num! #null! #name?".split()
) | {""}

_DRESSING = "$€£¥% "
_GAPS = " '\u2019"
_PLAIN = r"[-+]?(\d+(D\d*)?|D\d+)([eE][-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{0,2}(G\d{2,3})*G\d{3}(D\d*)?"
_FORMS = {
    mark: re.compile(
        f"{_PLAIN}|{_GROUPED}".replace("D", f"[{mark}]").replace("G", f"[{group}{_GAPS}]")
    )
    for mark, group in ((".", ","), (",", "."))
}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME = re.compile(
    rf"""(?ix) (\w{{3,9}},?\ )? (
        \d{{1,4}}[-/.]\ ?\d{{1,2}}[-/.]\ ?\d{{1,4}} ([\ T_,][^;|\t]*|Z)?
      | \d{{8}}T\d.* | \d{{4}}[-/]\d\d | \d\d?/\d{{4}} | \d{{4}}[-\ ]?Q[1-4] | Q[1-4][-\ ]\d{{4}}
      | \d{{4}}-W\d\d(-\d)? | \d{{4}}年\d.*
      | (\d{{1,4}}(st|nd|rd|th)?[-\ ./]*)? {_MONTH} [-\ ./,]*\d.* )"""
)
_CLOCK = re.compile(r"(?i)\d\d?(:\d\d(:\d\d([.,]\d+)?)?|\.\d\d\.\d\d)\s*([ap]m)?\s*(Z|[-+][\d:]+)?")


def kind(cell: str, missing: Sequence[str] = ()) -> str:
    if cell.lower() in MISSING or cell in missing:
        return EMPTY
    if _marks(cell) or cell.lower().lstrip("+-") in ("inf", "infinity"):
        return NUMBER
    if len(cell) > 80:
        return TEXT
    return TIME if _TIME.fullmatch(cell) else CLOCK if _CLOCK.fullmatch(cell) else TEXT


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


class Numbers:
    """Reads the numbers of one column."""

    def __init__(self, name: str, decimal: str, missing: Sequence[str]) -> None:
        self._name, self._decimal, self._missing = name, decimal, frozenset(missing)
        self._sentinels = set()
        for text in missing:
            with contextlib.suppress(ValueError):
                self._sentinels.add(float(text.replace(",", ".")))

    def read(self, cell: str) -> float | None:
        """Raises ValueError for a cell that is neither a number nor missing."""
        if not cell or cell in self._missing:
            return None
        try:
            value = float(self.plain(cell))
        except ValueError:
            if cell.lower() in MISSING:
                return None
            raise ValueError(f"{self._name} is {cell[:40]!r}, which is not a number") from None
        if math.isnan(value) or value in self._sentinels:
            return None
        if abs(value) > LARGEST_VALUE:
            raise ValueError(f"{self._name} is {cell[:40]}, which is not within ±{LARGEST_VALUE:g}")
        return value

    def plain(self, cell: str) -> str:
        """The cell with a decimal point and no other marks, or "?" if it is no number."""
        if self._decimal == "." and cell.isascii() and cell.replace(".", "", 1).isdigit():
            return cell
        cell = _undressed(cell)
        if not _FORMS[self._decimal].fullmatch(cell):
            return cell if cell.lower().lstrip("+-") in ("inf", "infinity") else "?"
        marks = _GAPS + ("," if self._decimal == "." else ".")
        return cell.translate(dict.fromkeys(map(ord, marks))).replace(",", ".")


def decimal_marks(columns: dict[str, list[str]], separator: str | None) -> dict[str, str]:
    """Each column's decimal mark: what its own cells show, or else what the other columns' do."""
    votes = {name: _votes(cells) for name, cells in columns.items()}
    overall = sum(votes.values(), collections.Counter[str]())
    marks = {}
    for name, cells in columns.items():
        tally = votes[name] or overall
        marks[name] = tally.most_common(1)[0][0] if tally else _unproven(name, cells, separator)
    return marks


def sentinel(values: list[float]) -> float | None:
    """A value such as -200 or 9999 that recurs far outside all others, and may mean missing."""
    counts = collections.Counter(values)
    ordered = sorted(counts)
    if len(ordered) < 10:
        return None
    for extreme, near, far in (ordered[i] for i in (0, 1, -1)), (ordered[i] for i in (-1, -2, 0)):
        odd = extreme < 0 or re.fullmatch(r"9{2,}(\.9*0?)?|32767\.0|65535\.0|.*e\+.*", str(extreme))
        if odd and counts[extreme] >= 3 and abs(extreme - near) > abs(near - far):
            return extreme
    return None


def _undressed(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip(_DRESSING)


def _marks(cell: str) -> list[str]:
    """The decimal marks under which the cell is a number."""
    cell = _undressed(cell)
    return [mark for mark, form in _FORMS.items() if len(cell) < 400 and form.fullmatch(cell)]


def _votes(cells: Iterable[str]) -> collections.Counter[str]:
    return collections.Counter(marks[0] for marks in map(_marks, set(cells)) if len(marks) == 1)


def _unproven(name: str, cells: list[str], separator: str | None) -> str:
    """The mark of a column whose only marks, if any, stand before exactly three digits."""
    whole = any(cell.isdigit() and len(cell) == 3 for cell in cells)
    for cell in cells:
        doubtful = ("," in cell and separator != ",") or (
            "." in cell and separator == ";" and whole
        )
        if doubtful and _marks(cell):
            raise UserError(
                f"in {name}, {cell} could have a decimal mark or a thousands mark: "
                "say which is the decimal mark with --decimal . or --decimal ,"
            )
    return "."
