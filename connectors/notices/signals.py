"""Requests to stop, put off until the work is at a point where it can."""

import contextlib
import signal
import sys
from collections.abc import Iterator

STOPS = signal.SIGINT, signal.SIGTERM, signal.SIGHUP


def exit_on_signals() -> None:
    """By an exception, so that drafts are cleared. What `nohup` ignores stays ignored."""
    for number in signal.SIGTERM, signal.SIGHUP:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda received, _: sys.exit(128 + received))


@contextlib.contextmanager
def noting_signals(*, patience: int = sys.maxsize) -> Iterator[list[int]]:
    """They are only added to the list. One more than `patience` ends the program at once."""
    noted = list[int]()

    def note(number: int, _: object) -> None:
        noted.append(number)
        if len(noted) > patience:
            sys.exit(128 + number)

    heeded = [number for number in STOPS if signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, note) for number in heeded}
    try:
        yield noted
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
