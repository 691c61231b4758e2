"""Messages and progress, on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator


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
