"""One tick, with a reference, a logical time and a decimal, in Avro and in Protobuf."""

import importlib
import io
import struct
import subprocess
import sys
from datetime import UTC, datetime
from decimal import Decimal

import fastavro

WHEN = datetime(2026, 1, 2, 3, 4, 5, tzinfo=UTC)
PLACE = {"type": "record", "name": "p.Place", "fields": [{"name": "name", "type": "string"}]}
AVRO = {
    "type": "record",
    "name": "Tick",
    "fields": [
        {"name": "place", "type": "p.Place"},
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "a", "type": "double"},
        {
            "name": "b",
            "type": {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2},
        },
        {"name": "c", "type": ["null", "double"], "default": None},
        {"name": "id", "type": {"type": "string", "logicalType": "uuid"}},
    ],
}
SITE = 'syntax = "proto3"; package p; message Site { string name = 1; }'
PROTO = """syntax = "proto3"; package p;
import "p/site.proto"; import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
message Other { int32 n = 1; }
message Outer {
  message Tick {
    enum Mode { OFF = 0; ON = 1; }
    Site place = 1; google.protobuf.Timestamp time = 2; double a = 3;
    google.protobuf.DoubleValue b = 4;
    optional double c = 5; Mode mode = 6; repeated string tags = 7; map<string, string> notes = 8;
  }
}"""


def avro_tick(**more):
    own = {"place": {"name": "mill"}, "time": WHEN, "a": 0.0, "b": Decimal("1.25"), "c": None}
    return own | {"id": "00000000-0000-0000-0000-000000000001"} | more


def proto_tick(folder):
    (folder / "p").mkdir()
    (folder / "p/site.proto").write_text(SITE), (folder / "tick.proto").write_text(PROTO)
    compile_them = "-m", "grpc_tools.protoc", "-I.", "--python_out=.", "p/site.proto", "tick.proto"
    subprocess.run([sys.executable, *compile_them], cwd=folder, check=True)
    sys.path.append(str(folder))
    tick = importlib.import_module("tick_pb2").Outer.Tick(place={"name": "mill"}, b={"value": 1.25})
    sys.path.pop()
    tick.time.FromDatetime(WHEN)
    return tick


def record(name, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": own, "type": kind} for own, kind in fields.items()],
    }


def avro(schema, content):
    fastavro.schemaless_writer(output := io.BytesIO(), schema, content)
    return output.getvalue()


def wire(*fields):
    """Protobuf by hand, from pairs of a field's number and its integer, float or bytes."""

    def varint(number):
        return (
            bytes([number]) if number < 128 else bytes([number & 127 | 128]) + varint(number >> 7)
        )

    def field(number, value):
        if type(value) is int:
            return varint(number << 3) + varint(value)
        if type(value) is float:
            return varint(number << 3 | 5) + struct.pack("<f", value)
        return varint(number << 3 | 2) + varint(len(value)) + value

    return b"".join(field(*own) for own in fields)


ODD_PROTO = """syntax = "proto3";
import "confluent/meta.proto"; import "confluent/type/variant.proto";
import "confluent/types/decimal.proto";
import "google/protobuf/timestamp.proto"; import "google/type/date.proto";
message Tick {
  string stream = 1; int64 time = 2;
  float a = 3 [(confluent.field_meta) = {rules: [{name: "sane", expr: "this < 99"}]}];
  float b = 4; google.type.Date made = 5; google.protobuf.Timestamp expires = 6;
  confluent.type.Variant more = 7; confluent.type.Decimal price = 8;
}"""
ODD_PARTS = wire(
    (5, wire((1, 2020))),
    (6, wire((1, 2**63 - 1))),
    (7, wire((1, b"\1"), (2, b"\0"))),
    (8, wire((1, b"\1" * 2_000))),
)


MILLIS, CONNECT = int(WHEN.timestamp() * 1_000), "org.apache.kafka.connect.data."
VARIABLE = "io.debezium.data.VariableScaleDecimal"
ROW_SCHEMA = {
    "type": "struct",
    "version": 1,
    "fields": [
        {"field": "site", "type": "string"},
        {"field": "ts", "type": "int64", "name": f"{CONNECT}Timestamp", "version": 1},
        {"field": "a", "type": "double"},
        {"field": "b", "type": "bytes", "name": f"{CONNECT}Decimal", "parameters": {"scale": "2"}},
    ],
}


def connect_row(**more):
    """Its `b` is -1.25."""
    return {"site": "mill", "ts": MILLIS, "a": 0.5, "b": "gw=="} | more


def change(after, before=None):
    op, source = "d" if not after else "u" if before else "c", {"table": "t", "ts_ms": MILLIS + 7}
    return {"before": before, "after": after, "source": source, "op": op, "ts_ms": MILLIS + 9}


def wrapped(payload):
    rows = [ROW_SCHEMA | {"field": name} for name in ("before", "after")]
    event = {"type": "struct", "version": 2, "fields": rows}
    return {"schema": event if "op" in payload else ROW_SCHEMA, "payload": payload}


AVRO_ROW = record(
    "Value",
    site="string",
    ts={"type": "long", "connect.name": "io.debezium.time.MicroTimestamp"},
    a="double",
    b=record("VariableScaleDecimal", scale="int", value="bytes") | {"connect.name": VARIABLE},
    since=["null", {"type": "int", "connect.name": "io.debezium.time.Date"}],
)
AVRO_CHANGE = record(
    "Envelope",
    before=["null", AVRO_ROW],
    after=["null", "Value"],
    source=record("Source", table="string", ts_ms="long"),
    op="string",
    ts_ms=["null", "long"],
)


def avro_row(ts=MILLIS):
    return connect_row(ts=ts * 1_000, b={"scale": 2, "value": b"\x83"}, since=20_000)
