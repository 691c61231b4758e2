"""The messages that people's topics have."""

import json

import pytest
from streamfill.connectors.kafka.jobs.services import Repair, Serve
from streamfill.connectors.notices import logs

from tests.connectors.kafka.offline import as_message, as_messages, commit, new_partition, served

LONG = {"series_field": "d", "value_field": ["t", "value"]}


@pytest.fixture(autouse=True)
def nothing_said(monkeypatch):
    monkeypatch.setattr(logs, "_said", type(logs._said)(set))


@pytest.mark.parametrize(
    ("message", "fields", "stream", "values"),
    [
        ({"values": {"a": "1.5"}}, {}, "default", {"a": 1.5}),
        ({"a": 1, "site": "x", "ok": True, "tags": [1]}, {}, "default", {"a": 1}),
        ({"a": 1, "id": 7, "meta": {"ts_ms": 5}}, {"ignore": ["id", "meta"]}, "default", {"a": 1}),
        ({"env": {"t": 1, "unit": "C"}, "b": "2"}, {}, "default", {"env.t": 1, "b": 2}),
        ({"env": {"t": 1, "h": 2}}, {"value_field": "env.t"}, "default", {"env.t": 1}),
        ({"s": "x", "d": {"n": 7}, "a": 1}, {"stream_field": ["s", "d.n"]}, "x/7", {"a": 1}),
        (
            {"n": "a", "r": {"v": "3"}},
            {"series_field": "n", "value_field": "r.v"},
            "default",
            {"a": 3},
        ),
        ({"d": 7, "t": "1", "value": 2, "x": 3}, LONG, "default", {"7.t": 1, "7.value": 2}),
        ({"d": "a", "value": 2}, LONG, "default", {"a.value": 2}),
        ({"d": "a", "values": {"t": 1}}, LONG, "default", {"a.t": 1}),
        ({"d": "a", "t": 1, "value": 9}, LONG | {"missing": "a.value=9"}, "default", {"a.t": 1}),
        ([{"a": 1}], {}, "default", {"a": 1}),
    ],
)
def test_forms_of_a_tick(message, fields, stream, values):
    (record,), rejected = served(Serve, as_messages([message]), fields)
    assert (record["stream"], record["values"], rejected) == (stream, values, [])


@pytest.mark.parametrize("field", ["value_field", "values_field", "time_field", "stream_field"])
def test_a_mapping_that_matches_nothing_shows_the_fields(field, caplog):
    records, (rejected,) = served(Serve, as_messages([{"env": {"temp": 1}}]), {field: "tmep"})
    reason = "there is no field 'tmep'; the fields are env.temp"
    assert (records, dict(rejected.headers)["reason"].decode()) == ([], reason)
    assert (caplog.records[0].levelname, caplog.records[0].reason) == ("ERROR", reason)


def test_a_field_that_never_comes_is_named(caplog):
    served(Serve, as_messages([{"a": 1}] * 100), {"value_field": ["a", "bb"], "model": "miw"})
    assert [own.fields for own in caplog.records if "no tick has had" in own.message] == [["bb"]]


def test_only_the_bad_tick_of_an_array_is_rejected_with_its_key_and_headers():
    ticks = [{"a": 1}, {"values": {"a": "x"}}, {"a": 3}]
    message = as_message(json.dumps(ticks).encode(), 7, b"k", [("trace", b"\xff"), ("reason", b"")])
    records, (rejected,) = served(Serve, [as_message(None), message], {})
    assert [record["values"]["a"] for record in records] == [1, 3]
    assert (rejected.key, json.loads(rejected.value)) == (b"k", ticks[1])
    assert rejected.headers[:2] == message.headers
    assert [dict(rejected.headers)[name] for name in ("offset", "item")] == [b"7", b"1"]


def test_a_rejected_message_fits_its_topic():
    partition, outbox = new_partition(Serve, {}, 10_000)
    partition.take(as_message(b"x" * 20_000, 0, b"k" * 9_000, [("h", b"h" * 9_000)]), 0.0)
    ((_, value, key, headers, _),) = outbox.messages
    assert len(value + key) + sum(len(own) for _, own in headers) < 10_000
    assert dict(headers)["cut_from"] == b"20000"


@pytest.mark.parametrize(("job", "end"), [(Serve, b""), (Repair, b"@1")])
def test_a_binary_key_keeps_its_bytes(job, end):
    partition, outbox = new_partition(job, {"step": 1, "method": "bridge"})
    for t in 0, 2:
        partition.take(as_message(b'{"time": %d, "a": 1}' % t, t, b"\xff\x00"), 0.0)
    partition.pass_time(0.0, float("inf"), last=True)
    assert {message[2] for message in outbox.messages} == {b"\xff\x00" + end}
    assert commit(partition, {})[0]


def test_a_stream_under_another_key_is_named(caplog):
    served(Serve, [as_message(b'{"stream": "plant", "a": 1}', k, b"sensor-1") for k in (0, 1)], {})
    (warning,) = [own for own in caplog.records if "not keyed" in own.message]
    assert (warning.stream, warning.key, "--rekey" in warning.remedy) == ("plant", "sensor-1", True)


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (lambda: {"a": "1" * 10**6 + "x"}, "no field holds a number"),
        (lambda: {"k" * 900: dict.fromkeys(range(100_001), 1)}, "at most 100,000 fields"),
        (lambda: {"k" * 1_001: {"a": 1}}, "at most 1000 characters"),
        (lambda: [{}] * 200_001, "at most 200,000 ticks"),
    ],
)
def test_a_message_that_would_cost_far_more_than_its_size_is_rejected(message, reason):
    (rejected,) = served(Serve, as_messages([message()]), {})[1]
    assert reason in dict(rejected.headers)["reason"].decode()


def test_large_headers_are_not_repeated_for_each_tick_of_an_array():
    ticks = json.dumps([{"a": "x"}] * 1_000).encode()
    message = as_message(ticks, 7, b"k", [("trace", b"h" * 500_000)])
    rejected = served(Serve, [message], {})[1]
    assert [(own.key, own.headers[0][0]) for own in rejected] == [(b"k", "kind")] * 1_000
