"""What only a terminal shows: progress bars and drawn tables."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from ..notices.words import Grid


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
