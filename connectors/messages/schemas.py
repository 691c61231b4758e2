"""The schemas of the records that the workers write, in Avro and in JSON Schema."""

from typing import Any

from streamfill._types import Json

_NAMES = {"type": "array", "items": "string"}
_BAND = dict.fromkeys(("std", "lower", "upper"), "double")
_ANOMALY = dict.fromkeys(("value", "expected", "score"), "double") | {"reason": ["null", "string"]}
_IN_JSON = {"long": "integer", "double": "number"}


def avro_schema(subject: str, stamped: bool = False) -> Json:
    """A `record` is a live one or a repair. A time is as in JSON, unless it is `stamped`."""
    stamp = {"type": "long", "logicalType": "timestamp-micros"}
    times: list[object] = [stamp] if stamped else ["long", "double", "string"]
    time = stamp if stamped else times
    if subject == "anomaly":
        return _record("AnomalyRecord", stream="string", time=time, series="string", **_ANOMALY)
    ahead = _record("Ahead", time=["null", *times], forecast=_by_series("Forecast"))
    return _record(
        "Record",
        stream="string",
        time=time,
        values=_by_series("double"),
        filled=_by_series(_record("Band", **_BAND)),
        forecast_time=["null", *times],
        forecast=["null", _by_series(_record("Forecast", mean="double", **_BAND))],
        score=["null", "double"],
        method=["null", "string"],
        one_sided=["null", _NAMES],
        suspect=["null", _NAMES],
        draws=["null", _by_series({"type": "array", "items": "double"})],
        revision=["null", "long"],
        ahead=["null", {"type": "array", "items": ahead}],
        anomalies=["null", _by_series(_record("Anomaly", **_ANOMALY))],
        anomalous=["null", _NAMES],
    )


def json_schema(subject: str) -> Json:
    """It is made from the Avro one, so the two agree. Later releases may add fields."""
    schema = avro_schema(subject)
    draft = {"$schema": "http://json-schema.org/draft-07/schema#", "title": schema["name"]}
    return draft | _as_json(schema, {})


def _as_json(kind: Any, named: dict[str, Json]) -> Json:
    if isinstance(kind, str):
        return named.get(kind) or {"type": _IN_JSON.get(kind, kind)}
    if isinstance(kind, list):
        return {"anyOf": [_as_json(branch, named) for branch in kind]}
    if kind["type"] == "map":
        return {"type": "object", "additionalProperties": _as_json(kind["values"], named)}
    if kind["type"] == "array":
        return {"type": "array", "items": _as_json(kind["items"], named)}
    named[kind["name"]] = {
        "type": "object",
        "properties": {field["name"]: _as_json(field["type"], named) for field in kind["fields"]},
        "required": [field["name"] for field in kind["fields"] if "default" not in field],
    }
    return named[kind["name"]]


def _record(name: str, **fields: object) -> Json:
    """A field that may be null defaults to that, so that later schemas can do without it."""
    listed = [
        {"name": field_name, "type": kind}
        | ({"default": None} if str(kind).startswith("['null'") else {})
        for field_name, kind in fields.items()
    ]
    return {"type": "record", "name": name, "namespace": "streamfill", "fields": listed}


def _by_series(kind: object) -> Json:
    return {"type": "map", "values": kind}
