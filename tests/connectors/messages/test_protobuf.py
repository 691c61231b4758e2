"""Protobuf with fields that are unset or odd, or that would cost without bound."""

from datetime import UTC, datetime

import pytest
from streamfill.connectors.messages.fields import Fields
from streamfill.connectors.messages.json_ticks import TickParser, as_json
from streamfill.connectors.messages.protobuf import ProtobufReader

from tests.connectors.messages.schemas import ODD_PARTS, ODD_PROTO, wire

SENT = datetime(2026, 1, 1, tzinfo=UTC)


def tick(content, **fields):
    parser = TickParser(Fields(**fields), "topic")
    return parser.read(content, "key", int(SENT.timestamp() * 1_000))


def reader(body, legacy=False):
    return ProtobufReader(f'syntax = "proto3"; message T {{ {body} }}', {}, legacy)


def test_confluents_types_are_known_and_unused_faults_do_not_count():
    content = ProtobufReader(ODD_PROTO, {}, False).read(b"\0" + wire((3, 1.5)) + ODD_PARTS)
    assert tick(dict(content)).named == {"a": 1.5, "b": 0}
    with pytest.raises(ValueError, match="an invalid Date"):
        tick(content, time_field="made")
    with pytest.raises(ValueError, match=r"variant\.proto"):
        ProtobufReader(ODD_PROTO, {}, True)


def test_an_unset_time_or_stream_is_absent_and_an_unset_value_is_zero():
    body = "string stream = 1; double time = 2; float a = 3; int32 id = 4; optional int64 at = 5;"
    read, zero = reader(body).read, b"\0" + wire((5, 0))
    assert tick(read(b"\0"))[:3] == ("key", SENT, {"a": 0, "id": 0})
    told = tick(read(zero), stream_field="id", time_field="at", value_field="a")
    assert as_json(told) == b'{"stream":"0","time":0,"values":{"a":0.0}}'
    assert tick(reader(body, legacy=True).read(b"\0"))[:2] == ("", 0)


def test_unset_fields_of_a_tick_in_its_own_form():
    read = reader("string stream = 1; int64 time = 2; string series = 3; float value = 4;").read
    assert tick(read(b"\0" + wire((3, b"a"))))[:3] == ("key", SENT, {"a": 0})


def test_a_message_that_would_cost_without_bound_is_refused():
    wide = "".join(f"double n{k} = {k};" for k in range(2, 1_000))
    read, deep = reader(f"repeated T more = 1; {wide}").read, b""
    for _ in range(3_000):
        deep = wire((1, deep))
    for payload, reason in (
        (wire((1, b"")) * 1_000_000, "over 1,000,000 fields"),
        (deep, "nested over 100 deep"),
        (deep[-400:], "not Protobuf"),
        (b"\x0a\xff\xff\xff\xff\x07", "not Protobuf"),
        (b"\x0b" * 100_000, "not Protobuf"),
    ):
        with pytest.raises(ValueError, match=reason):
            read(b"\0" + payload)
    assert len(read(b"\0" + wire((1, b""), (1_000, bytes(10**6))))["more"]) == 1
