"""Wording for people: lines on standard error, counts, lists and tables."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from typing import NamedTuple


def say(message: str) -> None:
    print(printable(message), file=sys.stderr)


def printable(text: str) -> str:
    """Control characters from users' files are shown, not obeyed."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


@contextlib.contextmanager
def saying_warnings() -> Iterator[None]:
    """The library's, as the command's own."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}.")
        yield


def count(number: int, noun: str, plural: str | None = None) -> str:
    plural = plural or (noun if noun.endswith("series") else f"{noun}s")
    return f"{number:,} {noun if number == 1 else plural}"


def listing(names: list[str], most: int = 6) -> str:
    shown = ", ".join(name if len(name) <= 40 else name[:39] + "…" for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


class Grid(NamedTuple):
    """A table of texts, for the terminal and for the report."""

    title: str
    headings: list[str]
    rows: list[list[str]]
