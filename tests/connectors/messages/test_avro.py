"""Avro that is odd where it does not matter, or that would cost without bound."""

import json
import struct

import pytest
from streamfill.connectors.messages.avro import AvroReader
from streamfill.connectors.messages.fields import Fields
from streamfill.connectors.messages.json_ticks import TickParser

from tests.connectors.messages.schemas import avro, record

ONE = struct.pack("<d", 1.0)


def read(schema, payload, legacy=False):
    return AvroReader(json.dumps(schema), {}, legacy).read(payload)


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name} | more


@pytest.mark.parametrize(
    ("field", "payload"),
    [
        ({"type": "string", "default": None}, avro("string", "x")),
        ({"type": ["null", "double"], "default": "none"}, b"\0"),
        ({"type": {"type": "enum", "name": "E", "symbols": ["A"], "default": "B"}}, b"\0"),
        ({"type": logical("long", "timestamp-millis")}, avro("long", 2**63 - 1)),
        ({"type": ["null", logical("int", "date")]}, b"\2" + avro("int", -(2**31))),
        ({"type": logical("int", "time-millis")}, avro("int", 86_400_000)),
        ({"type": logical("string", "uuid")}, b"\0"),
        ({"type": logical("bytes", "decimal", precision="x")}, avro("bytes", b"\1" * 2_000)),
        ({"type": "string"}, avro("bytes", b"\xff")),
    ],
)
def test_a_fault_in_an_unused_part_does_not_count(field, payload):
    schema = record("T", a="double")
    schema["fields"].append({"name": "odd"} | field)
    for fields in Fields(), Fields(ignore=["odd"]):
        assert TickParser(fields, "topic").read(read(schema, ONE + payload)).values == {"a": 1}
    with pytest.raises(ValueError, match=r"."):
        read(schema, ONE + payload, legacy=True)


def test_a_fault_in_a_used_part_is_named():
    schema = record("T", a="double", time=logical("long", "timestamp-millis"))
    with pytest.raises(ValueError, match="an invalid timestamp-millis"):
        TickParser(Fields(), "topic").read(read(schema, ONE + avro("long", 2**63 - 1)))


def test_bytes_and_uuids_are_text():
    schema = record("T", b=["null", "bytes"], u=logical("string", "uuid"))
    content = read(schema, avro(schema, {"b": b"12", "u": "A" * 32}))
    assert content == {"b": "0x3132", "u": "aaaaaaaa-aaaa-aaaa-aaaa-aaaaaaaaaaaa"}


@pytest.mark.parametrize("count", [2**62, -(2**62), 2**31])
@pytest.mark.parametrize(
    "kind",
    [
        "string",
        "bytes",
        {"type": "array", "items": "boolean"},
        {"type": "array", "items": ["null", "double"]},
        {"type": "map", "values": "null"},
        ["null", "double"],
    ],
)
def test_a_huge_length_or_count_is_refused(kind, count):
    with pytest.raises(ValueError, match="not Avro of its schema"):
        read(record("T", a=kind), avro("long", count) + bytes(100))


def test_a_decimal_of_megabytes_is_not_converted():
    schema = logical("bytes", "decimal", precision=9)
    assert read(schema, avro("bytes", b"\1" * 4_000_000)) == "an invalid decimal"


def test_fields_that_take_no_bytes_are_counted():
    doubling = record("R0", a="null")
    for k in range(1, 40):
        doubling = record(f"R{k}", a=doubling, b=f"R{k - 1}")
    row = record("Row", on="boolean", **{f"n{k}": "null" for k in range(1_000)})
    wide = {"type": "array", "items": row}
    for schema, payload in (doubling, b""), (wide, avro("long", 10**6) + bytes(10**6 + 1)):
        with pytest.raises(ValueError, match="over 1,000,000 fields"):
            read(schema, payload)


def test_depth_is_counted_through_named_types():
    chain = [record("R0", a="int"), *(record(f"R{k}", a=f"R{k - 1}") for k in range(1, 500))]
    with pytest.raises(ValueError, match="nested too deeply"):
        read(chain, avro("long", 499) + b"\0")
