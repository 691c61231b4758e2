"""Columns that are passed through as text, and may not be. Each doubt names the flag for it."""

import collections
import re
import shlex
from collections.abc import Container, Iterator, Sequence

from ..cells import CLOCK, EMPTY, NUMBER, TEXT, TIME, kind
from .columns import Columns
from .names import TIME_NAME
from .survey import Facts

_NEARLY_A_NUMBER = re.compile(r"[<>≤≥~≈*±]?=?\s*(\W|[A-Z]{3} )?[-+]?\d[\d.,' ]*\D{0,12}")


def of_text(
    found: Columns, facts: list[Facts], ignored: Container[int], chosen: bool
) -> Iterator[str]:
    """Columns that look like times or numbers, and are passed through although nobody asked.

    If the series were `chosen`, other numbers are text by choice.
    """
    for column in (c for c in found.text if c not in ignored):
        name, fact, flag = found.names[column], facts[column], shlex.quote(found.names[column])
        texts = [cell for cell in fact.examples[:300] if kind(cell) not in (NUMBER, EMPTY)]
        if fact.kind == NUMBER or not texts:
            continue
        if fact.kind in (TIME, CLOCK) or _looks_like_time(name, texts):
            if not found.time or (found.repeats and found.series is None) or fact.kind == TEXT:
                yield (
                    f"{name!r} looks like times, such as {texts[0][:40]!r}, but is passed through "
                    f"as text. To use it, pass --time-field {flag} with a --time-format"
                )
        elif chosen:
            continue
        elif fact.kinds[NUMBER] >= 0.02 * fact.kinds.total():
            yield (
                f"{name!r} has numbers, but mostly text such as {texts[0][:40]!r}, so it is passed "
                "through. If that means a gap, pass it with --missing; or name each series with "
                "--value-field"
            )
        elif len(set(texts)) > 2 and 2 * sum(map(_is_nearly_a_number, texts)) > len(texts):
            yield (
                f"{name!r} looks like numbers, such as {texts[0][:40]!r}, but is passed through as "
                "text. For --value-field to read it, remove what stands around the digits; "
                f"--ignore {flag} says that it is text"
            )


def _is_nearly_a_number(cell: str) -> bool:
    return bool(_NEARLY_A_NUMBER.fullmatch(cell[:80]))


def _looks_like_time(name: str, cells: Sequence[str]) -> bool:
    """Most cells have one form, with a year, a clock or three parts in it; or the name says so."""
    forms = [re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", cell[:80])) for cell in cells]
    usual, share = collections.Counter(forms).most_common(1)[0]
    if "0" not in usual or 2 * share <= len(forms) or len(set(cells)) < 2:
        return False
    telling = re.search(r"(?<![\d.,])(19|20)\d\d(?![.,]?\d)|\d:\d\d", cells[forms.index(usual)])
    parts = usual.count("0") > 2 and not _is_nearly_a_number(cells[0])
    return bool(TIME_NAME.fullmatch(name) or parts or (telling and len(usual) > 2))
