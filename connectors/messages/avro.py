"""Avro payloads as plain objects, and records as Avro."""

import io
import json
import uuid
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import fastavro
from pydantic_core import to_jsonable_python

from streamfill._types import Json

DEEPEST = 100


def _record(name: str, **fields: object) -> Json:
    """A field that may be null defaults to that, so that later schemas can do without it."""
    listed = [
        {"name": own, "type": kind} | ({"default": None} if str(kind).startswith("['null'") else {})
        for own, kind in fields.items()
    ]
    return {"type": "record", "name": name, "namespace": "streamfill", "fields": listed}


def _by_series(kind: object) -> Json:
    return {"type": "map", "values": kind}


_TIME, _NAMES = ["long", "double", "string"], {"type": "array", "items": "string"}
_BAND = dict.fromkeys(("std", "lower", "upper"), "double")
_ANOMALY = dict.fromkeys(("value", "expected", "score"), "double")
_AHEAD = _record("Ahead", time=["null", *_TIME], forecast=_by_series("Forecast"))
RECORD = _record(
    "Record",
    stream="string",
    time=_TIME,
    values=_by_series("double"),
    filled=_by_series(_record("Band", **_BAND)),
    forecast_time=["null", *_TIME],
    forecast=["null", _by_series(_record("Forecast", mean="double", **_BAND))],
    score=["null", "double"],
    method=["null", "string"],
    one_sided=["null", _NAMES],
    suspect=["null", _NAMES],
    draws=["null", _by_series({"type": "array", "items": "double"})],
    revision=["null", "long"],
    ahead=["null", {"type": "array", "items": _AHEAD}],
    anomalies=["null", _by_series(_record("Anomaly", **_ANOMALY))],
)
ANOMALY = _record("AnomalyRecord", stream="string", time=_TIME, series="string", **_ANOMALY)


def avro_writer(schema: Json, frame: bytes) -> Callable[[object], bytes]:
    """Times are spelled as they are in JSON."""
    parsed = fastavro.parse_schema(schema)

    def write(record: object) -> bytes:
        fastavro.schemaless_writer(output := io.BytesIO(), parsed, to_jsonable_python(record))
        return frame + output.getvalue()

    return write


def avro_reader(text: str, references: dict[str, str]) -> Callable[[bytes], object]:
    named: Json = {}
    try:
        for own in (*references.values(), text):
            schema = fastavro.parse_schema(json.loads(own), named)
        _takes_bytes(schema, named, {}, 0)
        whole = fastavro.parse_schema(_inlined(schema, named, set()))
    except Exception as error:  # a schema can be wrong in as many ways as JSON can
        raise ValueError(f"{error}"[:200]) from None

    def read(payload: bytes) -> object:
        source = io.BytesIO(payload)
        try:
            content = fastavro.schemaless_reader(source, whole, None)
        except Exception as error:
            raise ValueError(f"not Avro of its schema: {error!r:.100}") from None
        if source.read(1):
            raise ValueError("not Avro of its schema: bytes are left over")
        return _plain(content)

    return read


def _takes_bytes(schema: Any, named: Json, known: dict[str, bool], depth: int) -> bool:
    """Refuses a schema under which a few bytes could take the reader's stack, or all its time."""
    if depth > DEEPEST:
        raise ValueError("it contains itself, or is nested too deeply")
    if isinstance(schema, str):
        if schema in named and schema not in known:
            known[schema] = _takes_bytes(named[schema], named, known, depth + 1)
        return known.get(schema, schema != "null")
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
        if kind == "record"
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
    own = {key: value for key, value in schema.items() if not key.startswith("__")}
    return own | {key: _inlined(own[key], named, defined) for key in nested if key in own}


def _plain(content: object) -> object:
    if isinstance(content, dict):
        return {key: _plain(value) for key, value in content.items()}
    if isinstance(content, list):
        return list(map(_plain, content))
    if isinstance(content, Decimal):
        return float(content)
    if isinstance(content, bytes):
        return f"0x{content.hex()}"
    return str(content) if isinstance(content, uuid.UUID) else content
