"""A loop over parts of different types, which numba can only compile when it is written out."""

import linecache
from collections.abc import Callable, Mapping, Sequence
from typing import Any


def written_out(
    header: str, lines: Sequence[str], names: Mapping[str, object]
) -> Callable[..., None]:
    """The function `def header:` with these lines, which may use `names`."""
    name, source = f"<{header}>", "\n    ".join([f"def {header}:", *lines]) + "\n"
    linecache.cache[name] = len(source), None, source.splitlines(True), name  # for debuggers
    scope: dict[str, Any] = {**names, "__name__": __name__}
    exec(compile(source, name, "exec"), scope)
    function: Callable[..., None] = scope[header.partition("(")[0]]
    return function
