"""What the text of a cell means: a number, a time, nothing, or just text."""

import collections
import functools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

from ..notices.errors import UserError

EMPTY, NUMBER, TIME, CLOCK, TEXT = "empty", "number", "time", "clock", "text"
MAX_COLUMNS = 20_000
TOO_WIDE = f"too wide: the limit is {MAX_COLUMNS:,} columns"

Arrow: TypeAlias = Any  # an array or a batch of pyarrow, which has no types

MISSING = frozenset(
    "na n/a n.a. n.a nan -nan <na> nat null none nil nd n/d missing - -- --- – — ? . .. ... \\n "  # noqa: RUF001, SIM905
    "#n/a #na #nv #value! #div/0! #ref! #num! #null! #name? unavailable unknown".split()
) | {""}
MISSING |= {
    gap.join(words)
    for words in (
        *(("no", noun) for noun in ("data", "value", "reading", "record", "signal", "sample")),
        *(("not", state) for state in ("available", "applicable", "measured", "recorded")),
    )
    for gap in ("", " ", "_", "-")
} | {"n.d.", "n.v.", "k.a.", "n/e", "undefined"}

_DRESSING = "$€£¥% "
_NEGATIVE = re.compile(r"\(([^-+()]+)\)|([^-+()]+)-|-([$€£¥].+)")  # as accountants write it
_MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")
_GAPS = " '\u2019"
_PLAIN = r"[-+]?(\d+(D\d*)?|D\d+)([eE][-+]?\d+)?"
_GROUPED = r"[-+]?[1-9]\d{0,2}(G\d{2,3})*G\d{3}(D\d*)?"
_FORMS = {
    mark: re.compile(
        f"{_PLAIN}|{_GROUPED}".replace("D", f"[{mark}]").replace("G", f"[{group}{_GAPS}]")
    )
    for mark, group in ((".", ","), (",", "."))
}
_UNIT = (
    r"[nµμumcdhkKMGT]?i?(Wh?|VAh?|[vV]arh?|V|Ah?|Hz|Pa|bar|g|m[²³23]?|[lL]|s|J|N"
    r"|Bs?|b|bit|bps|Ω|lx|S|t)"
    r"|°[CF]?|℃|℉|K|%H?|‰|pp[mbt]|rpm|psi|dB[Am]?|kts?|kn|mph|kph|in(Hg)?|mmHg|ft|lbs?|min|h"
)
_ONLY_UNIT = re.compile(
    rf"[\[(].*[\])]|(?:{_UNIT}|mo|d|yr|hr|mi|nmi)(?:[/*·](?:{_UNIT}|d))*|°.*|.*[²³^].*"
    r"|(?i:(deg|percent|volt|watt|amp|met(er|re)s|lit(er|re)s|y{4}|dd\W|mm\W|hh:).{0,16}"
    r"|utc|gmt|local|avg|smp|tot|min|max|rn|ts|-+)"
)
_WITH_UNIT = re.compile(rf"(.*\d)(\s?(?:{_UNIT})(?:/(?:{_UNIT}))?)")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME = re.compile(
    rf"""(?ix) (\w{{3,9}},?\ )? (
        \d{{1,4}}[-/.]\ ?\d{{1,2}}[-/.]\ ?\d{{1,4}} ([\ T_,/][^;|\t]*|Z)?
      | \d{{8}}[T\ _]\d.* | \d{{4}}[-/]\d\d | \d\d?/\d{{4}}
      | \d{{4}}[-\ ]?Q[1-4] | Q[1-4][-\ ]\d{{4}} | \d{{4}}-W\d\d(-\d)? | \d{{4}}年\d.*
      | \d{{4}}[-\ /]{_MONTH}
      | (\d{{1,4}}(st|nd|rd|th)?[-\ ./]*)? {_MONTH} [-\ ./,]*\d.* )"""
)
_CLOCK = re.compile(r"(?i)\d\d?(:\d\d(:\d\d([.,]\d+)?)?|\.\d\d\.\d\d)\s*([ap]m)?\s*(Z|[-+][\d:]+)?")
_NAMED_MONTH = re.compile(r"(\d\d?)\.? (?:de )?([^\W\d]{3,10})\.? (?:de )?(?=\d{4})")
_MONTHS = (  # how they begin in English, German, French, Spanish, Italian, Portuguese and Dutch
    "jan|jän|ene|gen feb|fév|fev mar|mär|mrz|maa|mrt apr|avr|abr may|mai|mag|mei jun|juin|giu "  # noqa: SIM905
    "jul|juil|lug aug|aoû|ago sep|set oct|okt|ott|out nov dec|dez|déc|dic".split()
)
_ODD_MARKS = [
    (re.compile(pattern), usual)
    for pattern, usual in [
        (r"[\u200b-\u200f\u202a-\u202e\ufeff]", ""),  # which have no width
        (r"[^\S \t]|  +", " "),
        (r"[\u2010-\u2012\u2212]|(?<=\d)\u2013(?=\d\d\b(?![.:/]))", "-"),
        (r"^(\d\d?)[ _](\d\d?)[ _]((19|20)\d\d)(?![\d.,])", r"\1/\2/\3"),
        (r"^((?:19|20)\d\d)[ _](\d\d?)[ _](\d\d?)(?![\d.,])", r"\1-\2-\3"),
        (r"(?<!\d)(\d\d?) ?h ?(\d\d)$", r"\1:\2"),
        (r"^(\d{8}):(\d\d)(\d\d)$", r"\1 \2:\3"),
        (r"^(\d{8}|\d\d?/?[A-Za-z]{3}/?\d{4}):(?=\d\d)", r"\1 "),
    ]
]


class Row(NamedTuple):
    line: int
    cells: list[str]
    fault: str | None = None


def kind(cell: str, missing: Sequence[str] = ()) -> str:
    if cell.lower() in MISSING or cell in missing:
        return EMPTY
    return TEXT if len(cell) >= 400 else _kind(cell)


@functools.lru_cache(2**15)
def _kind(cell: str) -> str:
    if _FORMS["."].fullmatch(cell):
        return NUMBER
    if re.fullmatch(r"[^\W\d]\d*|\D{10,}", cell):  # many a name, quickly
        return TEXT
    if _marks(cell) or cell.lower().lstrip("+-") in ("inf", "infinity"):
        return NUMBER
    if len(cell) > 80:
        return TEXT
    cell = tidy_time(cell)
    return TIME if _TIME.fullmatch(cell) else CLOCK if _CLOCK.fullmatch(cell) else TEXT


def tidy_time(text: str) -> str:
    """With the usual marks between its parts, and its month in English."""
    for pattern, usual in _ODD_MARKS:
        text = pattern.sub(usual, text)
    if named := _NAMED_MONTH.match(text):
        months = (
            month_name[:3] for month_name in _MONTHS if re.match(month_name, named[2].lower())
        )
        text = f"{named[1]} {next(months, named[2])} {text[named.end() :]}"
    return text


def as_text(cell: str) -> str:
    """With an apostrophe before what a spreadsheet would take for a formula."""
    risky = len(cell) > 1 and cell[0] in "=+-@\t\r" and kind(cell) == TEXT
    return "'" + cell if risky else cell


def is_unit(cell: str) -> bool:
    """Such as kWh or [m/s], or what else a row below the names says of how values are written."""
    return bool(_ONLY_UNIT.fullmatch(cell))


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def split_unit(cell: str) -> tuple[str, str]:
    """ "21.5 °C" as its number and " °C"."""
    match = _WITH_UNIT.fullmatch(cell) if len(cell) < 60 else None
    return (match[1], match[2]) if match else (cell, "")


def plain(cell: str, decimal: str) -> str | None:
    """The cell with a decimal point and no other marks, or None if it is no number."""
    cell = _undressed(cell)
    if not (cell.isascii() or "\u2019" in cell) or not _FORMS[decimal].fullmatch(cell):
        return (
            cell.lstrip("+")
            if cell.lower().lstrip("+-") in ("inf", "infinity") and cell[1] not in "+-"
            else None
        )
    marks = _GAPS + ("," if decimal == "." else ".")
    return cell.translate(dict.fromkeys(map(ord, marks))).replace(",", ".").lstrip("+")


def decimal_marks(columns: dict[str, list[str]], separator: str | None) -> dict[str, str]:
    """Each column's decimal mark: what its own cells show, or else what the other columns' do."""
    votes = {name: _votes(cells) for name, cells in columns.items()}
    overall = sum(votes.values(), collections.Counter[str]())
    marks = {}
    for name, cells in columns.items():
        tally = votes[name] or overall
        marks[name] = tally.most_common(1)[0][0] if tally else _unproven(name, cells, separator)
    return marks


def _undressed(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell).translate(_MINUS_SIGNS).strip(_DRESSING)
    if negative := _NEGATIVE.fullmatch(cell):
        return "-" + negative[negative.lastindex or 0].strip(_DRESSING)
    return cell


def _marks(cell: str) -> list[str]:
    """The decimal marks under which the cell is a number."""
    if re.fullmatch(r"-?[0-9]{1,99}\.([0-9]{1,2}|[0-9]{4,99})", cell):  # the usual case, quickly
        return ["."]
    cell = _undressed(split_unit(cell)[0])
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
