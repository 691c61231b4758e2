"""What the tuned and the plain way of compiling share."""

import contextlib
import functools
import gc
import logging
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., object])
Contents = TypeVar("Contents")


class Many(tuple[Any, ...]):
    """Named tuples of one type, as a field of a pinned one. A kernel picks one with `nth`."""


@functools.cache
def announce() -> None:
    message = "Compiling the numerical kernels. This takes some seconds, on first use only."
    logging.getLogger("streamfill").warning(message)


@contextlib.contextmanager
def no_collecting() -> Iterator[None]:
    """The compiler makes millions of objects, and looking for garbage among them takes seconds."""
    before = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if before:
            gc.enable()


def with_deep_stack(work: Callable[[], object]) -> None:
    """Do work that recurses deeply, as the compiler does from one kernel to the next.

    CPython maps and unmaps a piece of its frame stack whenever a call crosses the end of one, which
    took a seventh of the time. The piece for this huge frame has as much room again for the others.
    """
    work()


with_deep_stack.__code__ = with_deep_stack.__code__.replace(co_stacksize=2**17)
