"""Protobuf payloads as plain objects. The registry gives a schema as text, which protoc reads."""

import base64
import contextlib
import errno
import importlib.resources
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, date
from pathlib import Path, PurePosixPath
from typing import Any

import google.type.date_pb2
from google.protobuf import descriptor_pb2, descriptor_pool, empty_pb2, message_factory
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from ..notices.errors import UserError
from .json_ticks import UNSET
from .logical import MOST_FIELDS, TOO_MANY, as_decimal, leniently

MAIN = "streamfill-message.proto"
DEEPEST = 100  # the parser's own limit
_BAD_NAME = errno.ENAMETOOLONG, errno.EEXIST, errno.EISDIR, errno.ENOTDIR
# Confluent's registry knows these without a reference.
_BUILT_IN = {
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/types/decimal.proto": """syntax = "proto3";
        import public "confluent/type/decimal.proto";""",
    "confluent/type/variant.proto": """syntax = "proto3"; package confluent.type;
        message Variant { bytes metadata = 1; bytes value = 2; }""",
    "confluent/meta.proto": """syntax = "proto3"; package confluent;
        import "google/protobuf/descriptor.proto";
        message Rule { string name = 1; string doc = 2; string expr = 3; string sql = 4; }
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3;
        repeated Rule rules = 4; }
        """
    + "".join(
        f"extend google.protobuf.{owner}Options {{ Meta {name}_meta = 1088; }}"
        for owner, name in (
            ("File", "file"),
            ("Message", "message"),
            ("Field", "field"),
            ("Enum", "enum"),
            ("EnumValue", "enum_value"),
        )
    ),
}
_LEGACY_BUILT_IN = {
    name: _BUILT_IN[name].replace("repeated Rule rules = 4;", "")
    for name in ("confluent/type/decimal.proto", "confluent/meta.proto")
}
_SCALARS: dict[str, Callable[[Any], object]] = {
    "google.protobuf.Timestamp": lambda message: message.ToDatetime(UTC),
    "google.type.Date": lambda message: date(message.year, message.month, message.day),
    "confluent.type.Decimal": lambda message: as_decimal(message.value, message.scale),
}


class ProtobufReader:
    """If `legacy`, a fault in any field counts, and no field of proto3 is known to be unset."""

    def __init__(self, text: str, references: dict[str, str], legacy: bool) -> None:
        files = _compiled(references | {MAIN: text}, _LEGACY_BUILT_IN if legacy else _BUILT_IN)
        self._pool, self._file, self._legacy = descriptor_pool.DescriptorPool(), files[-1], legacy
        for file in files:
            self._pool.Add(file)
        self._widest = max(_widest(file.message_type) for file in files)

    def read(self, payload: bytes) -> object:
        try:
            indexes, start = _indexes(payload)
            name, types = self._file.package, self._file.message_type
            for index in indexes:
                name, types = f"{name}.{types[index].name}", types[index].nested_type
            descriptor = self._pool.FindMessageTypeByName(name.lstrip("."))
            if len(payload) * self._widest > 2 * MOST_FIELDS:  # a nested message takes two bytes
                _count_fields(payload[start:], descriptor)
            message = message_factory.GetMessageClass(descriptor).FromString(payload[start:])
            return self._plain(message, descriptor)
        except (LookupError, DecodeError, OverflowError, RecursionError) as error:
            raise ValueError(f"not Protobuf of its schema: {error!r:.100}") from None

    def _plain(self, message: Any, descriptor: Descriptor) -> object:
        if scalar := _SCALARS.get(descriptor.full_name):
            return scalar(message) if self._legacy else leniently(scalar, message, descriptor.name)
        match descriptor.full_name.split("."):
            case ["google", "protobuf", "Value"]:
                kind = message.WhichOneof("kind") or "null_value"
                field = descriptor.fields_by_name[kind]
                return None if kind == "null_value" else self._value(field, getattr(message, kind))
            case ["google", "protobuf", name] if name == "Struct" or name.endswith("Value"):
                return self._value(only := descriptor.fields[0], getattr(message, only.name))
        return {field.name: self._field(message, field) for field in descriptor.fields}

    def _field(self, message: Any, field: FieldDescriptor) -> object:
        """A plain field of proto3 can't tell unset from zero or empty. An optional one can."""
        if field.has_presence and not message.HasField(field.name):
            return None
        value = self._value(field, getattr(message, field.name))
        if value or field.has_presence or self._legacy:
            return value
        return None if value == "" else UNSET if type(value) in (int, float) else value

    def _value(self, field: FieldDescriptor, value: Any) -> object:
        if field.message_type and field.message_type.GetOptions().map_entry:
            inner = field.message_type.fields_by_name["value"]
            return {str(key): self._single(inner, value[key]) for key in sorted(value)}
        if field.is_repeated:
            return [self._single(field, item) for item in value]
        return self._single(field, value)

    def _single(self, field: FieldDescriptor, value: Any) -> object:
        if field.message_type:
            return self._plain(value, field.message_type)
        if field.enum_type:
            known = field.enum_type.values_by_number.get(value)
            return known.name if known else f"#{value}"
        return f"0x{value.hex()}" if isinstance(value, bytes) else value


def _widest(types: Iterable[descriptor_pb2.DescriptorProto]) -> int:
    return max(
        (max(len(message.field), _widest(message.nested_type)) for message in types), default=0
    )


def _count_fields(payload: bytes, descriptor: Descriptor) -> None:
    """Before the parser makes room for each field of each nested message, set or not."""
    count, waiting = 0, list[tuple[Any, Descriptor, int]]([(payload, descriptor, 0)])
    while waiting:
        content, descriptor, depth = waiting.pop()
        if depth > DEEPEST:
            raise ValueError(f"it is nested over {DEEPEST} deep")
        if isinstance(content, bytes):  # or else it is a group, and is parsed
            content = UnknownFieldSet(empty_pb2.Empty.FromString(content))
        for unknown in content:
            field = descriptor.fields_by_number.get(unknown.field_number)
            if field and field.message_type and not isinstance(unknown.data, int):
                waiting.append((unknown.data, field.message_type, depth + 1))
                if (count := count + max(len(field.message_type.fields), 1)) > MOST_FIELDS:
                    raise ValueError(TOO_MANY)


def _indexes(payload: bytes) -> tuple[list[int], int]:
    """The path to the message's type, and where that ends. First comes its length."""
    numbers, at = list[int](), 0
    while not numbers or len(numbers) <= numbers[0]:
        size = next(k for k in range(1, 5) if k == 4 or payload[at + k - 1] < 128)
        zigzag = sum((payload[at + k] & 127) << 7 * k for k in range(size))
        if zigzag % 2 or len(numbers) > 100:
            raise IndexError("the path to its type is impossible")
        numbers.append(zigzag // 2)
        at += size
    return numbers[1:] or [0], at


def _compiled(
    texts: dict[str, str], built_in: dict[str, str]
) -> list[descriptor_pb2.FileDescriptorProto]:
    """All the files that the main one needs, and last that. Some clients register them compiled."""
    includes = (
        importlib.resources.files("grpc_tools") / "_proto",
        Path(google.type.date_pb2.__file__).parents[2],
    )
    given = descriptor_pb2.FileDescriptorSet()
    with _scratch() as folder:
        for name, text in (built_in | texts).items():
            if name.startswith(("/", "-", "@")) or ".." in PurePosixPath(name).parts:
                raise ValueError(f"it imports {name!r:.60}, which is no plain name")
            if file := _as_descriptor(text):
                file.name = name
                given.file.append(file)
            else:
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, name).write_text(text, "utf-8")
        # protoc does not search its folders for what a compiled file imports.
        imported = {name for file in given.file for name in file.dependency} - set(texts)
        if any(name.startswith(("-", "@")) for name in imported):
            raise ValueError("it imports a file with no plain name")
        paths = [f"--proto_path={path}" for path in (".", *includes)]
        if imported:
            given.file.extend(_protoc(folder, *paths, *sorted(imported)))
        Path(folder, "given.bin").write_bytes(given.SerializeToString())
        return _protoc(folder, *paths, "--descriptor_set_in=given.bin", MAIN)


@contextlib.contextmanager
def _scratch() -> Iterator[str]:
    """A folder for protoc. Only a file's name can be the schema's fault."""
    folder = None
    try:
        with tempfile.TemporaryDirectory() as folder:
            yield folder
    except OSError as error:
        if folder and error.errno in _BAD_NAME:
            raise ValueError(
                f"it imports a file with an impossible name: {error.strerror}"
            ) from None
        raise UserError(
            f"Protobuf schemas are compiled in a temporary folder, and none can be written "
            f"({error.strerror}). Mount a writable volume at /tmp, or name one in TMPDIR"
        ) from None


def _protoc(folder: str, *arguments: str) -> list[descriptor_pb2.FileDescriptorProto]:
    """In a process of its own, since it prints its errors."""
    run = "import sys; from grpc_tools import protoc; sys.exit(protoc.main(sys.argv))"
    command = [sys.executable, "-P", "-c", run, "--include_imports", "-omade.bin", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        said = [line for line in done.stderr.splitlines() if not re.match(r"WARNING|W\d{4} ", line)]
        raise ValueError(" ".join(said)[:200])
    made = Path(folder, "made.bin").read_bytes()
    return list(descriptor_pb2.FileDescriptorSet.FromString(made).file)


def _as_descriptor(text: str) -> descriptor_pb2.FileDescriptorProto | None:
    try:
        return descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text, validate=True))
    except (ValueError, DecodeError):
        return None
