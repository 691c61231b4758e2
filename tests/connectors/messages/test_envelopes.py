"""Kafka Connect's envelope, and Debezium's."""

import copy
import json
import random
from datetime import date

import pytest
from streamfill.connectors.messages.avro import AvroReader
from streamfill.connectors.messages.envelopes import NoRow
from streamfill.connectors.messages.fields import Fields
from streamfill.connectors.messages.json_ticks import TickParser

from tests.connectors.messages.schemas import (
    AVRO_CHANGE,
    CONNECT,
    MILLIS,
    VARIABLE,
    WHEN,
    avro,
    avro_row,
    change,
    connect_row,
    wrapped,
)
from tests.connectors.messages.test_json_ticks import ODD

VALUES = {"a": 0.5, "b": -1.25}
ROW, PLAIN = connect_row(), connect_row(b=-1.25)
CHANGE = change(PLAIN, connect_row(a=9, b=9))


def tick(message, manner="topic", **fields):
    return TickParser(Fields(**fields), manner).parse(json.dumps(message), "key")


def from_avro(event, legacy=False):
    return AvroReader(json.dumps(AVRO_CHANGE), {}, legacy).read(avro(AVRO_CHANGE, event))


@pytest.mark.parametrize(
    ("message", "time"),
    [
        (wrapped(ROW), WHEN),
        (wrapped(PLAIN), WHEN),
        ({"schema": None, "payload": PLAIN}, MILLIS),
        (wrapped(change(ROW, ROW)), WHEN),
        (CHANGE, MILLIS),
        (change(connect_row(b={"scale": 2, "value": "gw=="})), MILLIS),
    ],
)
@pytest.mark.parametrize("manner", ["topic", "file"])
def test_the_row_is_the_tick(message, time, manner):
    assert tick(message, manner, stream_field="site")[:3] == ("mill", time, VALUES)


@pytest.mark.parametrize(
    ("schema", "value", "time"),
    [
        (f"{CONNECT}Date", 20_455, date(2026, 1, 2)),
        ("io.debezium.time.MicroTimestamp", MILLIS * 1_000, WHEN),
        ("io.debezium.time.NanoTimestamp", MILLIS * 10**6 + 1, WHEN),
        ("io.debezium.time.ZonedTimestamp", "2026-01-02T03:04:05Z", WHEN),
    ],
)
def test_logical_types_are_decoded_at_any_depth(schema, value, time):
    fields = [
        {"field": "at", "name": schema},
        {"field": "opens", "name": "io.debezium.time.MicroTime"},
        {"field": "ends", "name": f"{CONNECT}Timestamp"},
        {"field": "m", "type": "map", "values": {"name": VARIABLE}},
    ]
    row = {"at": value, "opens": 5, "ends": 2**63 - 1, "m": {"x": {"scale": -1, "value": "AQ=="}}}
    message = {"schema": {"type": "struct", "fields": fields}, "payload": row}
    assert tick(message, time_field="at")[1:3] == (time, {"m.x": 10})


def test_a_change_in_avro():
    event = change(avro_row(), avro_row())
    assert TickParser(Fields(), "topic").read(from_avro(event))[1:3] == (WHEN, VALUES)
    through = Fields(time_field="after.ts", value_field="after.a")
    now = TickParser(through, "topic").read(from_avro(event))
    assert now == TickParser(through, "second release").read(from_avro(event, legacy=True))


@pytest.mark.parametrize("message", [CHANGE, wrapped(CHANGE)])
def test_flags_reach_the_fields_beside_the_row(message):
    own = tick(message, time_field="source.ts_ms", stream_field="source.table", ignore="ts")
    assert own[:3] == ("t", MILLIS + 7, VALUES)


@pytest.mark.parametrize(
    ("message", "fields"),
    [
        (wrapped(PLAIN), {"time_field": "payload.ts", "ignore": "schema"}),
        (wrapped(PLAIN), {"ignore": "schema"}),
        (wrapped(PLAIN), {"values_field": "payload", "ignore": "site"}),
        (wrapped(PLAIN), {"values_field": "payload", "value_field": "a", "feature": "b"}),
        (wrapped(PLAIN), {"series_field": "payload.site", "value_field": "payload.a"}),
        (
            wrapped(PLAIN),
            {"values_field": "payload", "time_field": "payload.ts", "stream_field": "payload.site"},
        ),
        (wrapped({"a": {"x": 1}}), {"values_field": "payload.a"}),
        (CHANGE, {"values_field": "after", "time_field": "ts_ms", "ignore": "site"}),
        (CHANGE, {"time_field": "after.ts", "ignore": ["before", "source", "ts_ms"]}),
        (change(PLAIN) | {"before": {}}, {"time_field": "ts_ms", "ignore": "source"}),
        (CHANGE, {"value_field": ["after.a", "before.a"], "missing": "before.a=9"}),
        (
            wrapped(CHANGE),
            {
                "values_field": "payload.after",
                "time_field": "payload.source.ts_ms",
                "stream_field": "payload.after.site",
            },
        ),
        (CHANGE | {"time": 5, "stream": "s"}, {"values_field": "after", "ignore": "site"}),
        ({"payload": {"a": 1}, "ts": 5}, {}),
        ({"schema": "v1", "payload": {"a": 1}}, {}),
        ({"op": "d", "source": "x", "before": 1, "after": 2}, {}),
    ],
)
def test_flags_that_lead_through_an_envelope_give_what_they_gave(message, fields):
    assert tick(message, **fields) == tick(message, "second release", **fields)


def test_a_flag_through_the_envelope_gets_decimals_and_no_schema():
    own = tick(wrapped(ROW), time_field="payload.ts")
    assert own[1:3] == (MILLIS, {"payload.a": 0.5, "payload.b": -1.25})


def test_a_row_may_have_a_field_named_as_an_envelopes():
    message = wrapped(PLAIN | {"payload": 7})
    assert tick(message, ignore="payload")[1:3] == (WHEN, VALUES)


@pytest.mark.parametrize(
    "message",
    [
        change(None, ROW),
        wrapped(change(None, ROW)),
        {"op": "t", "source": {"lsn": 5}, "ts_ms": 1},
        {"schema": None, "payload": None},
        PLAIN | {"__deleted": "true"},
    ],
)
@pytest.mark.parametrize("fields", [{}, {"values_field": "after"}])
def test_a_deletion_is_no_tick(message, fields):
    with pytest.raises(NoRow):
        tick(message, **fields)


@pytest.mark.parametrize(
    ("schema", "value"),
    [
        ({"fields": [{"field": k} for k in range(60_000)]}, {}),
        ({"name": ["x"] * 200_000}, 1),
        ({"name": f"{CONNECT}Decimal", "parameters": {"scale": " " * 2_000_000}}, "AQ=="),
    ],
)
def test_a_large_schema_is_not_gone_through_for_each_value_of_a_map(schema, value):
    row = {"a": 1, "m": dict.fromkeys(range(100_000), value)}
    fields = [{"field": "m", "type": "map", "values": schema}]
    message = {"schema": {"type": "struct", "fields": fields}, "payload": row}
    assert tick(message, ignore="m").values == {"a": 1}


def test_fuzzed_envelopes_give_a_tick_or_a_value_error():
    chance, outcomes = random.Random(0), set()
    mappings = {}, {"time_field": "payload.after.ts"}, {"values_field": "after", "ignore": "site"}

    def spoil(part):
        key = chance.choice(list(part) if isinstance(part, dict) else range(len(part)))
        if part[key] and isinstance(part[key], dict | list) and chance.random() < 0.8:
            spoil(part[key])
        else:
            part[key] = copy.deepcopy(chance.choice(ODD))

    for _ in range(4_000):
        message = json.loads(
            json.dumps(chance.choice([wrapped(ROW), wrapped(change(ROW)), CHANGE]))
        )
        spoil(message), spoil(message)
        try:
            outcomes.add(type(tick(message, **chance.choice(mappings))).__name__)
        except ValueError:
            outcomes.add("refused")
    assert outcomes == {"Checked", "refused"}
