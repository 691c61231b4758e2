"""A file or a pipe as numbered lines of text, whatever its compression and encoding."""

import codecs
import contextlib
import gzip
import io
import itertools
import math
import os
import re
import select
import shutil
import stat
import struct
import sys
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from ...messages.json_ticks import MAX_MESSAGE
from ...notices.errors import UserError
from ...notices.words import listing
from ..scratch import scratch_file

HEAD = 2 * 2**20  # bytes that are read at a time, and that a live pipe must send to show a step
START = 2**18  # characters by which the kind of a text is told
PAUSE = 0.25  # seconds of silence that make a pipe a live one
TRICKLE = 2.0  # seconds in which a pipe that sends less than HEAD only trickles
LONGEST_PIPE = 2**30  # bytes that are read ahead; a pipe may never end
LARGEST_MEMBER = 2**35  # of a zip archive

Line = tuple[int, str | None]  # its number, and its text unless that is past the limit

_NO_TABLE = re.compile(
    r"(?i)(^|/)(\.|__MACOSX|readme|licen[cs]e|meta)|\.(pdf|html?|md|xml|png|jpg)$"
)
_OTHER_KINDS = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password: save it as .xlsx or CSV",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc|Rar!\x1a": "bzip2, xz, zstd, 7z or RAR: unpack it",
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)": "XML or HTML: export CSV or JSON",
    rb"%PDF-": "a PDF: export CSV or JSON",
    rb"\x89HDF|CDF[\x01\x02\x05]": "HDF or NetCDF: convert it to Parquet or CSV",
    rb"SQLite format|ARROW1|Obj\x01": "SQLite, Arrow or Avro: convert it to Parquet or CSV",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Lines(NamedTuple):
    first: int
    texts: list[str | None]

    def numbered(self) -> list[Line]:
        return list(enumerate(self.texts, self.first))


class Input:
    """A pipe that ends with no pause is kept on disk, and is then as good as a file."""

    def __init__(self, path: str, encoding: str | None, member: str | None, eager: bool) -> None:
        """If `eager`, a pipe that trickles is live too, although it never pauses."""
        self.name = "standard input" if path == "-" else Path(path).name
        self._file: IO[bytes] = (
            os.fdopen(os.dup(sys.stdin.fileno()), "rb", 0)
            if path == "-"
            else Path(path).open("rb", 0)  # noqa: SIM115
        )
        self.status = os.fstat(self._file.fileno())
        self._pipe: IO[bytes] | None = None  # the rest of a live one
        self.before_read: Callable[[], None] = lambda: None  # and again while the pipe is silent
        if not stat.S_ISREG(self.status.st_mode):
            self._read_ahead(TRICKLE if eager else math.inf)
        self._start = self._file.tell()
        self.head = self._file.read(4096)
        if self.head.startswith(b"PK\x03\x04") and not self.live:
            self._unzip(member)
        self.size = self._file.seek(0, os.SEEK_END)
        self.encoding, self.newline = encoding, "\n"
        self.guessed_encoding: str | None = None

    @property
    def live(self) -> bool:
        return self._pipe is not None

    def close(self) -> None:
        self._file.close()
        if self._pipe:
            self._pipe.close()

    def seekable(self) -> IO[bytes]:
        if self.live:
            raise UserError(f"{self.name} is a binary file, which can't come from a live pipe")
        self._file.seek(self._start)
        return self._file

    def pieces(self) -> Iterator[str]:
        """The whole text, once `start` has been seen. Of a live pipe, a piece is what had come."""
        with self._damage():
            decoder = io.IncrementalNewlineDecoder(
                codecs.getincrementaldecoder(self.encoding or "utf-8")("replace"), True
            )
            stream = self._binary(self._pipe)
            while data := stream.read1(HEAD) if self.live else stream.read(HEAD):
                yield decoder.decode(data)
            yield decoder.decode(b"", True)

    def start(self) -> str:
        """The first of the text, as far as it has come."""
        with self._damage():
            self.encoding = self.encoding or self._detect_encoding()
            io.TextIOWrapper(io.BytesIO(), self.encoding)  # refuses a codec that is not for text
            stream = self._binary(None)
            data = stream.read1(HEAD) if self.live else stream.read(HEAD)
            text = data.decode(self.encoding, "replace")
        self.newline = match[0] if (match := re.search("\r\n?|\n", text)) else "\n"
        return re.sub("\r\n?", "\n", text[: 2 * START])[:START]

    def lines(self) -> Iterator[Lines]:
        """Without their ends."""
        first, rest, skipping = 1, "", False
        for piece in itertools.chain(self.pieces(), [None]):
            *texts, rest = (rest + ("\n" * bool(rest) if piece is None else piece)).split("\n")
            if skipping:
                skipping, texts, rest = not texts, texts[1:], rest * bool(texts)
            if len(rest) > MAX_MESSAGE:
                texts, rest, skipping = [*texts, rest], "", True
            if texts:
                yield Lines(
                    first, [t.lstrip("\ufeff") if len(t) <= MAX_MESSAGE else None for t in texts]
                )
                first += len(texts)

    def _binary(self, pipe: IO[bytes] | None) -> io.BufferedIOBase:
        """The bytes from the start, unzipped."""
        self._file.seek(self._start)
        stream = io.BufferedReader(_Joined(self._file, pipe, lambda: self.before_read()), HEAD)
        return gzip.GzipFile(fileobj=stream) if self.head[:2] == b"\x1f\x8b" else stream

    @contextlib.contextmanager
    def _damage(self) -> Iterator[None]:
        try:
            yield
        except (EOFError, gzip.BadGzipFile, zlib.error, UnicodeError) as error:
            raise UserError(f"{self.name} is damaged or cut short: {error}") from None
        except LookupError:
            raise UserError(f"--encoding {self.encoding} is not a known text encoding") from None

    def _read_ahead(self, patience: float) -> None:
        self._pipe, self._file, first_line = self._file, scratch_file(), math.inf
        while self._file.tell() < LONGEST_PIPE:
            trickles = time.monotonic() - first_line > patience and self._file.tell() < HEAD
            if trickles or (first_line < math.inf and not _ready(self._pipe)):
                break
            if not (chunk := self._pipe.read(HEAD)):
                self._pipe = self._pipe.close()
                break
            binary = not self._file.tell() and chunk.startswith((b"PK\x03\x04", b"PAR1"))
            self._file.write(chunk)
            if binary:
                shutil.copyfileobj(self._pipe, self._file)
            if b"\n" in chunk and not binary:
                first_line = min(first_line, time.monotonic())
        self._file.seek(0)

    def _unzip(self, member: str | None) -> None:
        """A workbook is a zip archive too, and stays as it is."""
        if b"xl/" in self.head or b"[Content_Types]" in self.head:
            return
        try:
            with zipfile.ZipFile(self._file) as archive:
                if "[Content_Types].xml" in archive.namelist():
                    return
                chosen, copy = _table_in(archive, member), scratch_file()
                with archive.open(chosen) as table:
                    shutil.copyfileobj(table, copy)
        except (
            zipfile.BadZipFile,
            zlib.error,
            EOFError,
            RuntimeError,
            ValueError,
            struct.error,
        ) as error:
            raise UserError(
                f"{self.name} is not a readable zip archive or workbook: {error}"
            ) from None
        self._file.close()
        self._file, self._start, self.name = copy, copy.seek(0), f"{self.name}: {chosen.filename}"
        self.head = copy.read(4096)

    def _detect_encoding(self) -> str:
        stream: io.BufferedIOBase = self._binary(None)
        if self.live:  # what has come of a compressed one ends abruptly
            stream = io.BytesIO(stream.read1(HEAD))
        chunk = stream.read(HEAD)
        for pattern, kind in _OTHER_KINDS.items():
            if re.match(pattern, chunk):
                raise UserError(f"{self.name} is {kind}")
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
    return bool(select.select([file], [], [], PAUSE)[0])


def _table_in(archive: zipfile.ZipFile, member: str | None) -> zipfile.ZipInfo:
    files = [
        info
        for info in archive.infolist()
        if not (info.is_dir() or _NO_TABLE.search(info.filename))
    ]
    files = [info for info in files if info.filename == member] or files
    if len(files) != 1:
        names = listing([info.filename for info in files], 12) or "none"
        raise UserError(f"the archive must hold one table, or --sheet name one; it has {names}")
    if files[0].file_size > LARGEST_MEMBER:
        raise UserError(f"the limit for a table in an archive is {LARGEST_MEMBER // 2**30} GiB")
    return files[0]


class _Joined(io.RawIOBase):
    """A file, and then the rest of a pipe. It leaves both open."""

    def __init__(self, file: IO[bytes], pipe: IO[bytes] | None, before: Callable[[], None]) -> None:
        self._file, self._pipe, self._before = file, pipe, before

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._before()
        if not (data := self._file.read(len(buffer))) and self._pipe:
            ready = False
            while not ready:
                ready = _ready(self._pipe)
                self._before()
            data = self._pipe.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
