"""Kafka Connect's schema and payload, and Debezium's change event. The row inside is the tick."""

import base64
import itertools
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any

from streamfill._types import Json

from .fields import Fields, Missing
from .logical import VARIABLE_DECIMAL, as_decimal, leniently
from .paths import ABSENT, find, take

_WRAPPERS = "schema", "payload", "before", "after"
_EVENT = {*_WRAPPERS, "source", "op", "ts_ms", "ts_us", "ts_ns", "transaction"}
_WRITES, _ROWLESS = ("c", "r", "u"), ("d", "t", "m")  # a deletion, a truncation, a logged message
_CONNECT, _DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium.time."


def _moment(microseconds: int) -> datetime:
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=microseconds)


_TIMES: dict[str, Callable[[int], object]] = {
    "Date": lambda days: _moment(days * 86_400 * 10**6).date(),
    "Timestamp": lambda count: _moment(count * 1_000),
    "MicroTimestamp": _moment,
    "NanoTimestamp": lambda count: _moment(count // 1_000),
    "Time": lambda count: _moment(count * 1_000).time(),
    "MicroTime": lambda count: _moment(count).time(),
    "NanoTime": lambda count: _moment(count // 1_000).time(),
}


class NoRow(ValueError):
    """The message is like a tombstone."""


class Envelopes:
    """Flags name the row's fields, or else those beside it, such as `source.ts_ms`.

    If one leads through the envelope, as `payload.ts` does, the row's fields keep their whole
    paths as names, and its times stay the numbers that they are there.
    """

    def __init__(self, fields: Fields) -> None:
        single = filter(None, (fields.series_field, fields.values_field))
        several = fields.time_field, fields.stream_field, fields.value_field, fields.feature
        paths = itertools.chain(single, *several, fields.ignore)
        self._paths = sorted(paths, reverse=True)  # a field before the object that holds it
        heads = {path.partition(".")[0] for path in (*self._paths, *Missing(fields.missing).names)}
        self._through = heads.intersection(_WRAPPERS) | {"source"}.intersection(fields.ignore)

    def opened(self, message: Json) -> Json:
        """One that is no envelope comes back as it is."""
        wrapped = _is_connect(message)
        is_change = _is_change(content := message["payload"] if wrapped else message)
        route = ".".join(["payload"] * wrapped + ["after"] * is_change)
        row = find(message, route) if route else message
        if row is None or row is ABSENT or find(row, "__deleted") in ("true", True):
            raise NoRow("it is a deletion, and holds no row")
        if not route:
            return message
        through = any(key in message and find(row, key) is ABSENT for key in self._through)
        decoded, named = _decoded(content, message.get("schema"), times=not through), {}
        if not isinstance(row, dict):
            return {route: row if is_change else decoded}
        if is_change:  # which may have come without its schema
            row |= {k: _decoded(v, {"name": VARIABLE_DECIMAL}, False) for k, v in row.items()}
        for path in self._paths:
            holders = (message, row) if through else (content,) * (find(row, path) is ABSENT)
            if holder := next(
                (candidate for candidate in holders if find(candidate, path) is not ABSENT), None
            ):
                named[path] = take(holder, path)
        if is_change:  # and with fields that are not Debezium's
            prefix = route.removesuffix("after") * through
            named |= {prefix + key: value for key, value in content.items() if key not in _EVENT}
        if find(message, route) is ABSENT:  # a flag has named all of it
            return named
        return named | ({route: row} if through else row)


def _is_connect(message: Json) -> bool:
    schema = message.get("schema", ABSENT)
    described = schema is None or (isinstance(schema, dict) and "type" in schema)
    return described and len(message) == 2 and "payload" in message


def _is_change(content: object) -> bool:
    if not isinstance(content, dict) or content.get("op") not in (*_WRITES, *_ROWLESS):
        return False
    parts = (content.get(key) for key in ("after", "before", "source"))
    return dict in map(type, parts) and ("after" in content or content["op"] in _ROWLESS)


def _decoded(value: Any, schema: object, times: bool) -> object:
    """By a schema of Connect's, which may be anything. Both are changed in place.

    One schema may serve all the values of a map, so no work here may grow with its size.
    """
    if not isinstance(schema, dict):
        return value
    name = name[:100] if isinstance(name := schema.get("name"), str) else ""
    if name == f"{_CONNECT}Decimal" and isinstance(value, str):
        return _decimal(value, find(schema, "parameters.scale"))
    if type(value) is int and times and name.startswith((_CONNECT, _DEBEZIUM)):
        kind = name.rpartition(".")[2]
        return leniently(_TIMES.get(kind, int), value, kind)
    if not isinstance(value, dict):
        return value
    if name == VARIABLE_DECIMAL and value.keys() == {"scale", "value"}:
        return _decimal(value["value"], value["scale"]) if type(value["value"]) is str else value
    if not isinstance(schemas := schema.get("fields"), dict):
        listed = schemas if isinstance(schemas, list) else ()
        schemas = schema["fields"] = {str(find(field, "field")): field for field in listed}
    value |= {k: _decoded(v, schemas.get(k, schema.get("values")), times) for k, v in value.items()}
    return value


def _decimal(text: str, scale: Any) -> object:
    def convert(text: str) -> float:
        places = int(scale[:12] if isinstance(scale, str) else scale)
        if abs(places) > 2**31:
            raise OverflowError
        return as_decimal(base64.b64decode(text, validate=True), places)

    return leniently(convert, text, "decimal")
