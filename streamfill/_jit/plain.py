"""Kernels through numba's public interface alone: slower to compile and to run, but as right."""

import _thread
import contextlib
import functools
import math
import queue
from collections.abc import Sequence
from typing import Any, Self, TypeAlias, cast

import numba
from numba.experimental import structref
from numba.typed import List

from .._types import Floats
from . import interpreted
from .common import Contents, Function, Many, no_collecting
from .patterns import Pattern, views

WIDTH = 1
Lanes: TypeAlias = float
_NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # as `register_jitable` has


def kernel(function: Function) -> Function:
    if numba.config.DISABLE_JIT:
        return interpreted.kernel(function)
    return cast(Function, numba.njit(**_NO_WRAPPERS, error_model="numpy")(function))


def entry(function: Function, *, nogil: bool = False) -> Function:
    """numba's cache watches only the entry's own file: clear it when you change a kernel."""
    if numba.config.DISABLE_JIT:
        return interpreted.entry(function)
    dispatcher = numba.njit(error_model="numpy", nogil=nogil)(function)
    with contextlib.suppress(RuntimeError):  # no folder can be written
        dispatcher.enable_caching()

    @functools.wraps(function)
    def call(*arguments: object) -> object:
        arguments = tuple(a.reference if isinstance(a, _Pinned) else a for a in arguments)
        if dispatcher.signatures:
            return dispatcher(*arguments)
        with no_collecting():
            return dispatcher(*arguments)

    return cast(Function, call)


def parallel_entry(function: Function) -> Function:
    return entry(function, nogil=True)


@structref.register
class _Struct(numba.types.StructRef):  # type: ignore[misc]
    """A named tuple that is passed by reference. By value, each call would copy it whole."""


structref.define_boxing(_Struct, structref.StructRefProxy)


@functools.cache
def _constructor(fields: tuple[str, ...]) -> Any:
    proxy = type("Proxy", (structref.StructRefProxy,), {})
    structref.define_constructor(proxy, _Struct, fields)
    return proxy


def _reference(value: Any) -> Any:
    if isinstance(value, _Pinned):
        return value.reference
    if isinstance(value, Many):
        return List([_reference(item) for item in value])
    if isinstance(value, tuple):
        named: Any = value
        return _constructor(named._fields)(*map(_reference, value))
    return value


def _undisturbed_reference(contents: Any) -> Any:
    """Made in a thread that gets no signals: numba's boxing turns a Ctrl-C into another error.

    The thread is a bare one, since an interrupt inside `threading` can leave a lock held.
    """
    answers = queue.SimpleQueue[Any]()

    def make() -> None:
        try:
            answers.put(_reference(contents))
        except Exception as error:
            answers.put(error)

    _thread.start_new_thread(make, ())
    if isinstance(answer := answers.get(), Exception):
        raise answer
    return answer


class _Pinned:
    def __new__(cls, contents: Any) -> Self:
        self = super().__new__(cls)
        vars(self).update(contents._asdict(), contents=contents)
        self.reference = None if numba.config.DISABLE_JIT else _undisturbed_reference(contents)
        return self

    contents: Any
    reference: Any


def pin(contents: Contents) -> Contents:
    return cast(Contents, _Pinned(contents))


def pack(pattern: Pattern[Contents]) -> Contents:
    return cast(Contents, pin(views(pattern.new_buffer(), pattern.layout, pattern.other)))


def with_fields(pinned: Contents, **fields: object) -> Contents:
    return cast(Contents, _Pinned(cast(_Pinned, pinned).contents._replace(**fields)))


@kernel
def nth(many: Sequence[Contents], index: int) -> Contents:
    return many[index]


@kernel
def load(matrix: Floats, row: int, column: int) -> Any:
    return numba.float64(matrix[row, column])


pick = load


@kernel
def store(matrix: Floats, row: int, column: int, value: float) -> None:
    matrix[row, column] = value


@kernel
def splat(value: float) -> float:
    return value


@kernel
def multiply_add(left: float, right: float, addend: float) -> float:
    return left * right + addend


@kernel
def root(value: float) -> float:
    return math.sqrt(value)


@kernel
def if_less(left: float, right: float, then: float, otherwise: float) -> float:
    return then if left < right else otherwise


add_up = splat
