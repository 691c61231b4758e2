"""Kernels as Python, for a debugger, when `NUMBA_DISABLE_JIT` is set.

Python's arithmetic is not that of compiled code. It raises where that gives NaN or infinity, keeps
float32 narrow, and adds NumPy's truth values by `or`. So a kernel's syntax tree is amended, with
its lines left where they are.
"""

import ast
import functools
import inspect
import math
import textwrap
import types
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from .common import Function


class _Record:
    """An item of an array of records, with its fields as attributes."""

    def __init__(self, item: Any) -> None:
        vars(self)["_item"] = item

    def __getattr__(self, name: str) -> Any:
        return _item(self._item[name])

    def __setattr__(self, name: str, value: Any) -> None:
        self._item[name] = value

    def __array__(self, *_: object, **__: object) -> Any:
        return np.asarray(self._item)


def _item(value: Any) -> Any:
    if isinstance(value, np.generic):
        return _Record(value) if isinstance(value, np.void) else value.item()
    return value


def _lenient(strict: Callable[..., Any], otherwise: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        try:
            return strict(*arguments)
        except (ValueError, OverflowError):
            return otherwise(*arguments)

    return call


_MATH = {
    name: _lenient(value, getattr(np, name))
    for name, value in vars(math).items()
    if callable(value) and hasattr(np, name) and name[0] != "_"
}
_NAMES = {
    "math": types.SimpleNamespace(**vars(math) | _MATH),
    "int": _lenient(int, lambda _: -(2**63)),
    "_item_": _item,
    "_numpy_": lambda value: np.asarray(value)[()],
}


class _Amend(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> ast.AST:
        match node := self.generic_visit(node):
            case ast.Subscript(ctx=ast.Load()) | ast.Compare():
                return _through("_item_", node)
            case ast.BinOp(op=ast.Div() | ast.FloorDiv() | ast.Mod() | ast.Pow()):
                node.right = _through("_numpy_", node.right)
            case ast.AugAssign(op=ast.Div() | ast.FloorDiv() | ast.Mod() | ast.Pow()):
                node.value = _through("_numpy_", node.value)
        return node


def _through(name: str, value: ast.expr) -> ast.expr:
    return ast.copy_location(ast.Call(ast.Name(name, ast.Load()), [value], []), value)


def kernel(function: Function) -> Function:
    """It is defined anew inside a function whose arguments are the names that it must see."""
    lines, first = inspect.getsourcelines(function)
    tree: Any = ast.increment_lineno(ast.parse(textwrap.dedent("".join(lines))), first - 1).body[0]
    tree.decorator_list, tree.returns, tree.body = [], None, list(map(_Amend().visit, tree.body))
    for argument in tree.args.args:
        argument.annotation = None
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    names = _NAMES | {name: cell.cell_contents for name, cell in cells}
    outer: Any = ast.parse(f"def outer({', '.join(names)}): return {tree.name}")
    outer.body[0].body.insert(0, tree)
    scope: dict[str, Any] = {}
    code = compile(ast.fix_missing_locations(outer), function.__code__.co_filename, "exec")
    exec(code, function.__globals__, scope)
    return cast(Function, functools.wraps(function)(scope["outer"](**names)))


def entry(function: Function) -> Function:
    return np.errstate(all="ignore")(kernel(function))
