"""The container for everything that streamfill saves: a JSON header, arrays and a checksum.

    "SFIL" | version: u16 | header length: u32 | header | arrays | CRC-32 of all before it: u32

All numbers are little-endian, and from version 2 the header is deflated. From version 3 so is each
eighth byte of a model's arrays, which holds a sign and an exponent. Nothing is ever executed.
"""

import contextlib
import json
import math
import operator
import struct
import zlib
from collections.abc import Iterator, Mapping

import numpy as np

from .._types import Array, Json

VERSION = 5

_MAGIC = b"SFIL"
_PREFIX = struct.Struct("<4sHI")
_CHECKSUM = struct.Struct("<I")
_DTYPES = ("<f8", "<f4", "<i8", "|u1")
_WORD = np.dtype([("low", "V7"), ("top", "u1")])
_LARGEST_HEADER = 2**30
_DAMAGE = (
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    OverflowError,
    RecursionError,
    zlib.error,
)

Arrays = Mapping[str, Array]


class StateError(ValueError):
    """Saved state that is damaged, of another kind, or from a newer streamfill.

    >>> import streamfill
    >>> try:
    ...     streamfill.from_bytes(b"no model")
    ... except streamfill.StateError:
    ...     print("starting afresh")
    starting afresh
    """


def encode(kind: str, header: Mapping[str, object], arrays: Arrays) -> bytes:
    stored = {
        name: np.asarray(array, array.dtype.newbyteorder("<"), order="C")
        for name, array in sorted(arrays.items(), key=lambda item: -item[1].itemsize)
    }
    index = [[name, array.dtype.str, array.shape] for name, array in stored.items()]
    parts = [array.tobytes() for array in stored.values()]
    if kind == "model":
        parts = _packed(b"".join(parts))
        header = {**header, "words": len(parts[0]) // 7}
    header = {"kind": kind, "arrays": index, **header}
    # NumPy's integers, which JSON lacks, are written as Python's.
    text = zlib.compress(
        json.dumps(header, separators=(",", ":"), default=operator.index).encode(), 1
    )
    body = b"".join([_PREFIX.pack(_MAGIC, VERSION, len(text)), text, *parts])
    return body + _CHECKSUM.pack(zlib.crc32(body))


@contextlib.contextmanager
def decode(kind: str, data: bytes) -> Iterator[tuple[Json, Arrays]]:
    """Yield the header and read-only arrays. Whatever the block can't make sense of is damage."""
    body = _verified(data)
    try:
        _, version, length = _PREFIX.unpack_from(body)
        offset = _PREFIX.size + length
        text = bytes(body[_PREFIX.size : offset])
        if version > 1:
            text = zlib.decompressobj().decompress(text, _LARGEST_HEADER)
        header = json.loads(text) | {"version": version}
        if header["kind"] != kind:
            raise StateError(f"these bytes hold a saved {header['kind']}, not a saved {kind}")
        if "words" in header:
            body, offset = _unpacked(body[offset:], header["words"]), 0
        arrays = {}
        for name, dtype, shape in header["arrays"]:
            if dtype not in _DTYPES or min(shape, default=0) < 0:
                raise ValueError(f"array {name!r} has an impossible type or shape")
            arrays[name] = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape)
            offset += arrays[name].nbytes
        yield header, arrays
    except StateError:
        raise
    except _DAMAGE as e:
        raise StateError(f"the saved state is damaged: {e}") from e


def kind_of(data: bytes) -> str | None:
    """From the header's first bytes alone. None where those can't be read."""
    with contextlib.suppress(*_DAMAGE):
        start = zlib.decompressobj().decompress(data[_PREFIX.size : _PREFIX.size + 1_000], 60)
        return start.split(b'"')[3].decode()
    return None


def _packed(numbers: bytes) -> list[bytes]:
    """Seven bytes of each word as they are, since digits don't compress, and then the eighth."""
    words = np.frombuffer(numbers + bytes(-len(numbers) % 8), _WORD)
    packer = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
    return [words["low"].tobytes(), packer.compress(words["top"].tobytes()), packer.flush()]


def _unpacked(data: memoryview, count: int) -> memoryview:
    low = np.frombuffer(data, _WORD["low"], count)
    words = np.empty(len(low), _WORD)
    top = zlib.decompressobj().decompress(data[low.nbytes :], len(low) + 1)
    words["low"], words["top"] = low, np.frombuffer(top, np.uint8)
    return words.view(np.uint8).data


def _verified(data: bytes) -> memoryview:
    view = memoryview(data)
    if len(view) < _PREFIX.size + _CHECKSUM.size or view[: len(_MAGIC)] != _MAGIC:
        raise StateError("these bytes are not a saved streamfill state")
    body, version = view[: -_CHECKSUM.size], _PREFIX.unpack_from(view)[1]
    if version > VERSION:
        raise StateError(
            f"the saved state has format version {version}, and this streamfill reads up to "
            f"{VERSION}: it is from a newer version, so upgrade streamfill"
        )
    if _CHECKSUM.unpack_from(view, len(body))[0] != zlib.crc32(body):
        raise StateError("the saved state is damaged or cut short: its checksum does not match")
    return body
