"""Avro payloads as plain objects, and records as Avro."""

import contextlib
import functools
import io
import json
import uuid
from collections.abc import Callable, Iterator
from typing import Any, cast

import fastavro
from fastavro.read import LOGICAL_READERS
from pydantic_core import to_jsonable_python

from streamfill._time.times import instant
from streamfill._types import Json

from .logical import MOST_FIELDS, TOO_MANY, VARIABLE_DECIMAL, as_decimal, leniently

DEEPEST = 100

_PRIMITIVES = "null", "boolean", "int", "long", "float", "double", "bytes", "string"
_COMPLEX = "record", "error", "enum", "array", "map", "fixed"
_SHAPE = "type", "name", "namespace", "fields", "symbols", "items", "values", "size"
_CONNECT_NAME = "connect.name"  # of the logical type that Kafka Connect has for a value

# fastavro hands each value of this logical type to the function that its schema holds.
LOGICAL_READERS.update(
    (f"{kind}-streamfill", lambda value, schema, _: schema and schema["convert"](value))
    for kind in (*_PRIMITIVES, *_COMPLEX)
)


def avro_writer(schema: Json, frame: bytes, stamped: bool = False) -> Callable[[Any], bytes]:
    """Times are spelled as they are in JSON, unless they are `stamped`."""
    parsed = fastavro.parse_schema(schema)

    def write(record: Any) -> bytes:
        record = _stamped(record) if stamped else record
        fastavro.schemaless_writer(output := io.BytesIO(), parsed, to_jsonable_python(record))
        return frame + output.getvalue()

    return write


def _stamped(record: Json) -> Json:
    """In microseconds. A time with no zone, and a date's midnight, count as UTC."""
    times = {n: instant(record[n]) for n in ("time", "forecast_time") if record.get(n) is not None}
    return (
        record | times | ({"ahead": [*map(_stamped, record["ahead"])]} if "ahead" in record else {})
    )


class AvroReader:
    """If `legacy`, a fault in any part of a schema or a message counts, used or not."""

    def __init__(self, text: str, references: dict[str, str], legacy: bool) -> None:
        self._legacy, self._fields = legacy, 0
        named: Json = {}
        try:
            for parsed in map(json.loads, (*references.values(), text)):
                if legacy:
                    fastavro.parse_schema(parsed, dict(named))
                schema = fastavro.parse_schema(self._prepared(parsed), named)
            _takes_bytes(schema, named, {}, 0)
            self._described = {} if legacy else _described(schema, named)
            self._schema = fastavro.parse_schema(_inlined(schema, named, set()))
        except Exception as error:  # a schema can be wrong in as many ways as JSON can
            raise ValueError(f"{error}"[:200]) from None

    def read(self, payload: bytes) -> object:
        source, self._fields = io.BytesIO(payload), 0
        errors = "strict" if self._legacy else "backslashreplace"
        try:
            content = fastavro.schemaless_reader(
                source, self._schema, None, handle_unicode_errors=errors
            )
        except Exception as error:
            fault = f"not Avro of its schema: {error!r:.100}"
            raise ValueError(TOO_MANY if self._fields > MOST_FIELDS else fault) from None
        if source.read(1):
            raise ValueError("not Avro of its schema: bytes are left over")
        return cast(Json, content) | self._described if self._described else content

    def _prepared(self, schema: Any) -> Any:
        """With only what decoding needs, so no defaults, and with a way to each plain value."""
        if isinstance(schema, list):
            return list(map(self._prepared, schema))
        if isinstance(schema, str):
            return self._prepared({"type": schema}) if schema == "bytes" else schema
        if schema["type"] not in (*_PRIMITIVES, *_COMPLEX):
            return self._prepared(schema["type"])
        shape = {key: schema[key] for key in (*_SHAPE, _CONNECT_NAME) if key in schema}
        shape |= {key: self._prepared(shape[key]) for key in ("items", "values") if key in shape}
        if "fields" in shape:
            shape["fields"] = [
                {"name": field["name"], "type": self._prepared(field["type"])}
                for field in shape["fields"]
            ]
        convert = self._converter(schema)
        return shape | {"logicalType": "streamfill", "convert": convert} if convert else shape

    def _converter(self, schema: Json) -> Callable[[Any], object] | None:
        kind, logical = schema["type"], schema.get("logicalType")
        known = LOGICAL_READERS.get(f"{kind}-{logical}")
        if kind in ("record", "error"):
            if schema.get(_CONNECT_NAME) == VARIABLE_DECIMAL and not self._legacy:
                return lambda record: _variable_decimal(self._counted(record))
            return self._counted
        if not known or logical == "streamfill":
            return (lambda value: f"0x{value.hex()}") if kind in ("bytes", "fixed") else None
        if logical == "uuid":
            return (lambda text: str(uuid.UUID(text))) if self._legacy else _tidy_uuid

        def convert(value: Any) -> object:
            if logical == "decimal":
                return as_decimal(value, schema.get("scale", 0))
            return known(value, schema, None)

        return convert if self._legacy else functools.partial(leniently, convert, kind=str(logical))

    def _counted(self, record: Json) -> Json:
        self._fields += len(record)
        if self._fields > MOST_FIELDS:
            raise ValueError(TOO_MANY)
        return record


def _described(schema: Any, named: Json) -> Json:
    """For a change event of Debezium's, its row's logical types, as Connect's JSON gives them."""

    def types(record: Json) -> Iterator[tuple[str, Json]]:
        for field in record.get("fields", ()):
            for branch in field["type"] if isinstance(field["type"], list) else [field["type"]]:
                yield field["name"], named.get(branch, {}) if isinstance(branch, str) else branch

    parts = list(types(schema)) if isinstance(schema, dict) else []
    columns = [
        {"field": column, "name": kind[_CONNECT_NAME]}
        for name, row in parts
        for column, kind in types(row)
        if name == "after" and _CONNECT_NAME in kind
    ]
    is_event = columns and "op" in dict(parts)
    return {"schema": {"fields": [{"field": "after", "fields": columns}]}} if is_event else {}


def _variable_decimal(record: Json) -> object:
    def convert(decimal: Json) -> float:
        return as_decimal(bytes.fromhex(decimal["value"][2:]), decimal["scale"])

    return leniently(convert, record, "decimal")


def _tidy_uuid(text: str) -> str:
    with contextlib.suppress(ValueError):
        return str(uuid.UUID(text))
    return text


def _takes_bytes(schema: Any, named: Json, known: dict[tuple[str, int], bool], depth: int) -> bool:
    """Refuses a schema under which a few bytes could take the reader's stack, or all its time."""
    if depth > DEEPEST:
        raise ValueError("it contains itself, or is nested too deeply")
    if isinstance(schema, str):
        if schema in named and (schema, depth) not in known:
            known[schema, depth] = _takes_bytes(named[schema], named, known, depth + 1)
        return known.get((schema, depth), schema != "null")
    if isinstance(schema, list):
        parts, kind = schema, "union"
    else:
        kind = schema["type"]
        parts = [field["type"] for field in schema.get("fields", ())]
        parts += [schema[key] for key in ("items", "values") if key in schema]
    taking = [_takes_bytes(part, named, known, depth + 1) for part in parts]
    if kind == "array" and not any(taking):
        raise ValueError("it has an array of nothing")
    return (
        any(taking)
        if kind in ("record", "error")
        else kind != "null" and (kind != "fixed" or schema["size"] > 0)
    )


def _inlined(schema: Any, named: Json, defined: set[str]) -> Any:
    """With each type defined where it is first used. The reader knows of no other schema."""
    if isinstance(schema, list):
        return [_inlined(part, named, defined) for part in schema]
    if isinstance(schema, str):
        new = schema in named and schema not in defined
        return _inlined(named[schema], named, defined) if new else schema
    if schema["type"] in ("record", "enum", "fixed"):
        defined.add(schema["name"])
    nested = "type", "fields", "items", "values"
    cleaned = {key: value for key, value in schema.items() if not key.startswith("__")}
    return cleaned | {
        key: _inlined(cleaned[key], named, defined) for key in nested if key in cleaned
    }
