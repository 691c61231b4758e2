"""What the terminal shows: messages and progress on standard error, and tables."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple


def say(message: str) -> None:
    """Print a line. Control characters from users' files are shown, not obeyed."""
    print("".join(c if c.isprintable() else repr(c)[1:-1] for c in message), file=sys.stderr)


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 or noun.endswith('series') else 's'}"


def listing(names: list[str], most: int = 6) -> str:
    shown = ", ".join(name if len(name) <= 40 else name[:39] + "…" for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


@contextlib.contextmanager
def progress(label: str, *, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """A bar, on a terminal only. Yields a function that takes the share that is done."""
    if not (shown and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda done: bar.update(task, completed=done)


class Grid(NamedTuple):
    """A table of texts, for the terminal and for the report."""

    title: str
    headings: list[str]
    rows: list[list[str]]


def print_grid(grid: Grid) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(grid.headings[0], title=grid.title, title_justify="left", box=box.SIMPLE_HEAD)
    for heading in grid.headings[1:]:
        table.add_column(heading, justify="right")
    for row in grid.rows:
        table.add_row(*row)
    Console(highlight=False, markup=False).print(table)
