"""Locks on files. The system frees them when their process ends, however it ends."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from ...notices.errors import UserError


def open_locked(path: Path, flags: int) -> int:
    """A descriptor of the file that is at `path` now. Raises BlockingIOError if another has it."""
    while True:
        descriptor = os.open(path, flags, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Where the file system has no locks, our own file is used and nobody else's is taken.
            if isinstance(error, BlockingIOError) or not flags & os.O_CREAT:
                os.close(descriptor)
                raise
        with contextlib.suppress(FileNotFoundError):  # its last holder may have just removed it
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


@contextlib.contextmanager
def locked(state: Path | None) -> Iterator[None]:
    """The lock is on a file beside the state, since each save makes the state's own file anew."""
    if state is None or (state.exists() and not state.is_file()):
        yield
        return
    target = Path(os.path.realpath(state))
    lock = target.with_name(f".{target.name[:100]}.lock")
    try:
        descriptor = open_locked(lock, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW)
    except BlockingIOError:
        holder = ""
        with contextlib.suppress(OSError, ValueError):
            holder = f" (process {int(lock.read_text())})"
        raise UserError(
            f"{state} is in use by another run{holder}. Wait for it, or give this one a --state "
            "of its own"
        ) from None
    except OSError as error:
        error.filename = str(state)
        raise
    try:
        with contextlib.suppress(OSError):
            os.write(descriptor, b"%-10d" % os.getpid())
        yield
    finally:
        with contextlib.suppress(OSError):
            lock.unlink()
        os.close(descriptor)
