"""Two threads of our own; and BLAS held to one, since its rounding depends on how many it has."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

_lock = threading.Lock()
_limit = contextlib.ExitStack()
_holders: set[object] = set()


def two_at_a_time(function: Callable[..., Result], *arguments: Iterable[Any]) -> list[Result]:
    """`map`, for work that is mostly in kernels or large arrays."""
    with ThreadPoolExecutor(2) as threads:
        return list(threads.map(function, *arguments))


@functools.cache
def _libraries() -> ThreadpoolController:
    """Finding them takes milliseconds. NumPy's, the only one in use, is loaded by now."""
    return ThreadpoolController()


def _hold(holder: object, holding: bool) -> None:
    _lock.acquire(timeout=1.0)  # if Ctrl-C has left it locked, it is free again after this
    try:
        (_holders.add if holding else _holders.discard)(holder)
        if not _holders:
            _limit.close()
        elif _holders == {holder}:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
    finally:
        _lock.release()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it lasts until the last of overlapping users ends."""
    holder = object()
    try:
        _hold(holder, True)
        yield
    finally:
        _hold(holder, False)
