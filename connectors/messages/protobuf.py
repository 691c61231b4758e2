"""Protobuf payloads as plain objects. The registry gives a schema as text, which protoc reads."""

import base64
import importlib.resources
import re
import subprocess
import sys
import tempfile
from datetime import UTC, date
from pathlib import Path, PurePosixPath
from typing import Any

import google.type.date_pb2
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.descriptor import Descriptor, FieldDescriptor
from google.protobuf.message import DecodeError

MAIN = "streamfill-message.proto"
# Confluent's registry knows these without a reference.
_BUILT_IN = {
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/meta.proto": """syntax = "proto3"; package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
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


class ProtobufReader:
    def __init__(self, text: str, references: dict[str, str]) -> None:
        self._pool, files = descriptor_pool.DescriptorPool(), _compiled(references | {MAIN: text})
        for file in files:
            self._pool.Add(file)
        self._file = files[-1]

    def read(self, payload: bytes) -> object:
        try:
            indexes, start = _indexes(payload)
            name, types = self._file.package, self._file.message_type
            for index in indexes:
                name, types = f"{name}.{types[index].name}", types[index].nested_type
            descriptor = self._pool.FindMessageTypeByName(name.lstrip("."))
            message = message_factory.GetMessageClass(descriptor).FromString(payload[start:])
            return _plain(message, descriptor)
        except (LookupError, DecodeError, OverflowError, RecursionError) as error:
            raise ValueError(f"not Protobuf of its schema: {error!r:.100}") from None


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


def _compiled(texts: dict[str, str]) -> list[descriptor_pb2.FileDescriptorProto]:
    """All the files that the main one needs, and last that. Some clients register them compiled."""
    includes = (
        importlib.resources.files("grpc_tools") / "_proto",
        Path(google.type.date_pb2.__file__).parents[2],
    )
    given = descriptor_pb2.FileDescriptorSet()
    with tempfile.TemporaryDirectory() as folder:
        for name, text in (_BUILT_IN | texts).items():
            if name.startswith(("/", "-", "@")) or ".." in PurePosixPath(name).parts:
                raise ValueError(f"it imports {name!r:.60}, which is no plain name")
            if file := _as_descriptor(text):
                file.name = name
                given.file.append(file)
            else:
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, name).write_text(text, "utf-8")
        # protoc does not search its folders for what a compiled file imports.
        imported = {own for file in given.file for own in file.dependency} - set(texts)
        if any(name.startswith(("-", "@")) for name in imported):
            raise ValueError("it imports a file with no plain name")
        paths = [f"--proto_path={path}" for path in (".", *includes)]
        if imported:
            given.file.extend(_protoc(folder, *paths, *sorted(imported)))
        Path(folder, "given.bin").write_bytes(given.SerializeToString())
        return _protoc(folder, *paths, "--descriptor_set_in=given.bin", MAIN)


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


def _plain(message: Any, descriptor: Descriptor) -> object:
    """A plain number of proto3 that is absent is zero. An optional one is missing."""
    match descriptor.full_name.split("."):
        case ["google", "protobuf", "Timestamp"]:
            return message.ToDatetime(UTC)
        case ["google", "protobuf", "Struct"]:
            return _value(descriptor.fields[0], message.fields)
        case ["google", "protobuf", "Value"]:
            kind = message.WhichOneof("kind") or "null_value"
            field = descriptor.fields_by_name[kind]
            return None if kind == "null_value" else _value(field, getattr(message, kind))
        case ["google", "protobuf", name] if name.endswith("Value"):
            return _value(descriptor.fields[0], getattr(message, descriptor.fields[0].name))
        case ["google", "type", "Date"]:
            return date(message.year, message.month, message.day)
        case ["confluent", "type", "Decimal"]:
            return float(f"{int.from_bytes(message.value, signed=True)}e{-message.scale}")
    absent = [f for f in descriptor.fields if f.has_presence and not message.HasField(f.name)]
    return {
        field.name: None if field in absent else _value(field, getattr(message, field.name))
        for field in descriptor.fields
    }


def _value(field: FieldDescriptor, value: Any) -> object:
    if field.message_type and field.message_type.GetOptions().map_entry:
        inner = field.message_type.fields_by_name["value"]
        return {str(key): _single(inner, value[key]) for key in sorted(value)}
    return [_single(field, own) for own in value] if field.is_repeated else _single(field, value)


def _single(field: FieldDescriptor, value: Any) -> object:
    if field.message_type:
        return _plain(value, field.message_type)
    if field.enum_type:
        known = field.enum_type.values_by_number.get(value)
        return known.name if known else f"#{value}"
    return f"0x{value.hex()}" if isinstance(value, bytes) else value
