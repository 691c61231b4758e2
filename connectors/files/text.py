"""A file or a pipe as numbered lines of text, whatever its compression and encoding."""

import codecs
import contextlib
import gzip
import io
import os
import re
import select
import stat
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ..messages.json_ticks import MAX_MESSAGE
from ..notices.errors import UserError

HEAD = 2 * 2**20  # bytes of a pipe that are read ahead, if they come without a pause
PAUSE = 0.25  # seconds of silence that make a pipe a live one

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Input:
    """A regular file, which can be read again and again, or a pipe, which can be read once."""

    def __init__(self, path: str, encoding: str | None) -> None:
        self.name = "standard input" if path == "-" else Path(path).name
        self._file: IO[bytes] = (
            os.fdopen(os.dup(sys.stdin.fileno()), "rb", 0)
            if path == "-"
            else Path(path).open("rb", 0)  # noqa: SIM115
        )
        status = os.fstat(self._file.fileno())
        self.regular, self.live = stat.S_ISREG(status.st_mode), False
        self._size = status.st_size
        self._start = self._file.tell() if self.regular else 0
        self.head = self._file.read(4096) if self.regular else self._read_ahead()
        self._encoding = encoding
        self.guessed_encoding: str | None = None

    def close(self) -> None:
        self._file.close()

    def done(self) -> float:
        """The share of a regular file that has been read."""
        return self._file.tell() / max(self._size, 1) if self.regular else 0.0

    def binary(self) -> IO[bytes]:
        """The bytes from the start, unzipped."""
        if self.regular:
            self._file.seek(self._start)
        stream: Any = io.BufferedReader(_Replay(b"" if self.regular else self.head, self._file))
        return gzip.GzipFile(fileobj=stream) if self.head[:2] == b"\x1f\x8b" else stream  # type: ignore[return-value]

    def seekable(self) -> IO[bytes]:
        if not self.regular:
            raise UserError(f"{self.name} is a Parquet or xlsx file, which can't come from a pipe")
        self._file.seek(self._start)
        return self._file

    def lines(self) -> Iterator[tuple[int, str | None]]:
        """Each line with its number and without its end. A line past the limit is None."""
        with self._damage():
            self._encoding = self._encoding or self._detect_encoding()
            text = io.TextIOWrapper(self.binary(), self._encoding, "replace")
            number = 0
            while line := text.readline(MAX_MESSAGE + 1):
                number += 1
                if len(line) <= MAX_MESSAGE or line.endswith("\n"):
                    yield number, line.rstrip("\n").lstrip("\ufeff")
                    continue
                yield number, None
                while line and not line.endswith("\n"):
                    line = text.readline(MAX_MESSAGE)

    @contextlib.contextmanager
    def _damage(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, gzip.BadGzipFile, zlib.error, UnicodeError) as error:
            raise UserError(f"{self.name} is damaged or cut short: {error}") from None
        except LookupError:
            raise UserError(f"--encoding {self._encoding} is not a known text encoding") from None

    def _read_ahead(self) -> bytes:
        head = b""
        while len(head) < HEAD:
            if b"\n" in head and not _ready(self._file):
                self.live = True
                break
            if not (chunk := self._file.read(65536)):
                break
            head += chunk
        return head

    def _detect_encoding(self) -> str:
        if self.regular:
            stream = self.binary()
        else:
            zipped = self.head[:2] == b"\x1f\x8b"
            head = zlib.decompressobj(31).decompress(self.head, HEAD) if zipped else self.head
            stream = io.BytesIO(head)
        chunk = stream.read(HEAD)
        if marked := [name for mark, name in _MARKS.items() if chunk.startswith(mark)]:
            return marked[0]
        for name, half in ("utf-16-le", chunk[1:200:2]), ("utf-16-be", chunk[:200:2]):
            if half.count(0) > 0.6 * len(half) and chunk[:200].strip(b"\0"):
                return name
        if chunk[:200].count(0) > 2:
            raise UserError(f"{self.name} is not text, gzip, Parquet or xlsx")
        decoder = codecs.getincrementaldecoder("utf-8")()
        for _ in range(32):  # far enough for nearly any file, and quick for a huge one
            try:
                if not decoder.decode(chunk).isascii():
                    break
            except UnicodeDecodeError:
                text = chunk.decode(errors="replace")
                if len(re.findall("[^\0-\x7f]", text)) > 4 * text.count("\ufffd"):
                    break  # UTF-8 with a stray byte
                self.guessed_encoding = _code_page(chunk)
                return self.guessed_encoding
            chunk = stream.read(HEAD)
        return "utf-8"


def _code_page(data: bytes) -> str:
    """Western text has its accents one or two at a time. For other scripts, ask a detector."""
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    import charset_normalizer

    telling = b"\n".join(line for line in data.splitlines() if not line.isascii())[:100_000]
    usual = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030"]
    best = charset_normalizer.from_bytes(telling, cp_isolation=[*usual, "cp950", "cp949"]).best()
    return best.encoding if best else "cp1252"


def _ready(file: IO[bytes]) -> bool:
    try:
        return bool(select.select([file], [], [], PAUSE)[0])
    except OSError:  # Windows can't poll a pipe
        return False


class _Replay(io.RawIOBase):
    """Bytes that were read ahead, and then the rest of the file, which it leaves open."""

    def __init__(self, head: bytes, file: IO[bytes]) -> None:
        self._head, self._file = io.BytesIO(head), file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
