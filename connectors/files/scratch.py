"""Room for what is too large to keep in memory."""

import contextlib
import errno
import tempfile
from collections.abc import Iterator
from typing import IO

IN_MEMORY = 64 * 2**20  # bytes


def scratch_file() -> IO[bytes]:
    """In memory while it is small, and then in the temporary folder."""
    return tempfile.SpooledTemporaryFile(IN_MEMORY)


@contextlib.contextmanager
def using_scratch() -> Iterator[None]:
    """Outputs name themselves, so a lack of room that has no name is the temporary folder's."""
    try:
        yield
    except OSError as error:
        if error.filename is None and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            error.filename = f"{tempfile.gettempdir()} (TMPDIR names another folder)"
        raise
