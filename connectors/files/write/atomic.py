"""The files that a command writes. They take their places together, or all stay as they were."""

import contextlib
import io
import os
import re
import secrets
import shutil
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Self

from ...notices.errors import UserError
from ...notices.signals import noting_signals
from .locks import open_locked


class Outputs:
    """Each file is written as a draft beside its place. `publish` renames them, in their order."""

    def __init__(self, source: os.stat_result | None = None) -> None:
        """`source` is the input, which no output may replace."""
        self._source = source
        self._flags: dict[object, str] = {}  # that named each place
        self._drafts: list[_Draft] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for draft in self._drafts:
            draft.close()

    def claim(self, path: str | Path, flag: str) -> None:
        """Refuse a place that is the input, or that another flag has named."""
        places: list[object] = ["-" if str(path) == "-" else os.path.realpath(path)]
        with contextlib.suppress(OSError):
            status = os.fstat(sys.stdout.fileno()) if str(path) == "-" else Path(path).stat()
            if stat.S_ISCHR(status.st_mode) and str(path) != "-":  # such as /dev/null
                return
            source = self._source if stat.S_ISREG(status.st_mode) else None
            if source and os.path.samestat(status, source):
                raise UserError(f"{path} is the input, which would be lost: write to another file")
            places.append((status.st_dev, status.st_ino))
        if other := next(filter(None, map(self._flags.get, places)), None):
            raise UserError(f"{other} and {flag} both name {_name(path)}: give each its own file")
        self._flags |= dict.fromkeys(places, flag)

    def open(self, path: str | Path, flag: str) -> IO[bytes]:
        """ "-" is standard output. It, a device and a pipe are written to at once."""
        self.claim(path, flag)
        self._drafts.append(_Draft(path))
        return self._drafts[-1].file

    def publish(self, state: tuple[Path, bytes] | None = None, but: object = None) -> None:
        """The files stay open and may grow, and the file `but` stays a draft.

        The state goes last: a kill between two renames then repeats steps, and loses none.
        """
        drafts = [draft for draft in self._drafts if draft.file is not but]
        with contextlib.ExitStack() as stack:
            for draft in drafts:
                draft.sync()
            if state:
                drafts.append(last := stack.enter_context(contextlib.closing(_Draft(state[0]))))
                last.file.write(state[1])
                last.sync()
            with noting_signals() as noted, contextlib.ExitStack() as undoing:
                for draft in drafts:
                    undoing.enter_context(draft.placed())
        for number in noted:
            os.kill(os.getpid(), number)


class _Draft:
    def __init__(self, path: str | Path) -> None:
        self._name, self._target = _name(path), Path(os.path.realpath(path))
        self._part: Path | None = None
        with _blaming(self._name):
            if str(path) == "-":
                self._raw: IO[bytes] = sys.stdout.buffer
            elif Path(path).exists() and not Path(path).is_file():
                self._raw = Path(path).open("wb", 0)  # noqa: SIM115
            else:
                _clear_parts(self._target)
                self._part = self._new_part()
                descriptor = open_locked(self._part, os.O_WRONLY | os.O_CREAT | os.O_EXCL)
                self._raw = os.fdopen(descriptor, "wb", 0)
                with contextlib.suppress(OSError):
                    shutil.copymode(self._target, self._part)
        self._on_disk = self._part is not None
        self.file: IO[bytes] = io.BufferedWriter(_Named(self._raw, self._name), 2**16)

    def sync(self) -> None:
        with _blaming(self._name):
            self.file.flush()
            if self._on_disk:
                os.fsync(self._raw.fileno())

    @contextlib.contextmanager
    def placed(self) -> Iterator[None]:
        """If the block fails, the earlier file comes back."""
        if self._part is None:
            yield
            return
        earlier, existed = self._new_part(), self._target.exists()
        try:
            with _blaming(self._name):
                if existed:
                    try:
                        os.link(self._target, earlier)
                    except OSError:  # the file system has no hard links
                        self._target.rename(earlier)
                self._part.replace(self._target)
                self._part = None
            yield
        except BaseException:
            if earlier.exists():
                earlier.replace(self._target)
            elif not existed:
                self._target.unlink(missing_ok=True)
            raise
        finally:
            earlier.unlink(missing_ok=True)

    def close(self) -> None:
        if self._part:
            self._part.unlink(missing_ok=True)
        for file in [self.file, *[self._raw] * (self._raw is not sys.stdout.buffer)]:
            with contextlib.suppress(OSError):  # `sync` has reported it, or something else failed
                file.close()

    def _new_part(self) -> Path:
        name = f".{self._target.name[:50]}.streamfill-{secrets.token_hex(4)}.part"
        return self._target.with_name(name)


class _Named(io.RawIOBase):
    """A file whose errors carry the name that the user knows it by. It leaves the file open."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._file, self._name = file, name

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        with _blaming(self._name):
            written = self._file.write(data)
            self._file.flush()
        return written


def _name(path: str | Path) -> str:
    return "standard output" if str(path) == "-" else str(path)


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        error.filename = name
        raise


def _clear_parts(target: Path) -> None:
    """Remove the drafts that killed runs have left in the folder. One in use is locked."""
    # Earlier releases did not mark their drafts as ours, so of those only this file's own go.
    ours = re.compile(
        rf"(?s)\.(.*\.streamfill-|{re.escape(target.name[:100])}\.)[0-9a-f]{{8}}\.part"
    )
    for path in target.parent.glob(".*.part"):
        if ours.fullmatch(path.name):
            with contextlib.suppress(OSError):
                descriptor = open_locked(path, os.O_WRONLY | os.O_NOFOLLOW | os.O_NONBLOCK)
                with os.fdopen(descriptor, "wb"):
                    path.unlink()
