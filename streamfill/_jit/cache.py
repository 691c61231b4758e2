"""Compiled entries on disk.

numba's own cache won't do: it reads no folder that it can't write, watches only the entry's own
file and not its callees', and first loads the whole compiler, which takes a third of a second.
"""

import contextlib
import functools
import os
import pickle
import sys
import tempfile
import zlib
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler, serialize

_LIBRARY = Path(__file__).parent.parent
_SHARED = "_jit", "_numerics", "_series", "_core"  # whose kernels any entry may call


class Shelf:
    """The place of one entry, for this installation and this kind of processor."""

    def __init__(self, dispatcher: Any, signature: object) -> None:
        self._context, function = dispatcher.targetctx, dispatcher.py_func
        machine = _LIBRARY, self._context.codegen().magic_tuple(), numba.config.BOUNDSCHECK
        self._name = f"{function.__module__}.{function.__name__}.{_checksum(repr(machine))}.kernel"
        self._signature = signature
        self._source = _source_checksum(function.__module__.partition(".")[2].partition(".")[0])

    def load(self) -> Any:
        """The compiled entry, or None. A damaged file is as good as none."""
        for folder in _folders():
            with contextlib.suppress(OSError):
                label, _, body = (folder / self._name).read_bytes().partition(b"\n")
                if label == _label(self._source, body):
                    signature, parts = pickle.loads(body)
                    if signature == self._signature:
                        return compiler.CompileResult._rebuild(self._context, *parts)
            if _is_writable(folder):
                break
        return None

    def store(self, result: Any) -> None:
        """With no folder to write in, or a full disk, the next start compiles again."""
        body = serialize.dumps((self._signature, result._reduce()))
        for folder in filter(_is_writable, _folders()):
            draft = folder / f"{self._name}.{os.getpid()}"
            try:
                draft.write_bytes(_label(self._source, body) + b"\n" + body)
                draft.replace(folder / self._name)
            except OSError:
                draft.unlink(missing_ok=True)
            return


def _folders() -> list[Path]:
    """The second serves only while the first can't be written."""
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    return [Path(numba.config.CACHE_DIR or _LIBRARY / "__pycache__"), users / "streamfill"]


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _label(source: str, body: bytes) -> bytes:
    versions = f"Python {sys.hexversion:x}, numba {numba.__version__}, source {source}"
    return f"{versions}, body {zlib.crc32(body):08x}".encode()


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


@functools.cache
def _source_checksum(package: str) -> str:
    files = [
        file
        for folder in (package, *_SHARED)
        for file in sorted(_LIBRARY.glob(f"{folder}/**/*.py"))
    ]
    files += sorted(_LIBRARY.glob("*.py"))
    return _checksum("".join(file.read_text("utf-8") for file in files))
