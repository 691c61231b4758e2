"""Framed messages, through a stand-in for the registry's API."""

import io
import json
import random
import struct
import tempfile
import uuid
from datetime import UTC, datetime
from types import SimpleNamespace

import fastavro
import pytest
from streamfill.connectors.kafka.jobs.services import Repair, Serve
from streamfill.connectors.messages import registry as module
from streamfill.connectors.notices.errors import UserError
from streamfill.connectors.web.client import Unavailable

from tests.connectors.kafka.offline import as_message, as_messages, commit, new_partition, served
from tests.connectors.messages.schemas import AVRO, PLACE, PROTO, SITE, WHEN, avro_tick, proto_tick
from tests.connectors.messages.stand_in import frame, reasons
from tests.support import feed

SCHEMAS = {
    1: {
        "schema": json.dumps(AVRO),
        "references": [{"name": "p.Place", "subject": "a/b", "version": 1}],
    },
    2: {
        "schemaType": "PROTOBUF",
        "schema": PROTO,
        "references": [{"name": "p/site.proto", "subject": "site", "version": 3}],
    },
    3: {"schemaType": "JSON", "schema": "{}"},
    4: {"schema": '{"type": "record", "name": "L", "fields": [{"name": "n", "type": ["L"]}]}'},
    5: {"schema": '{"type": "array", "items": "null"}'},
    6: {"schemaType": "PROTOBUF", "schema": "message {"},
    7: {
        "schemaType": "PROTOBUF",
        "schema": PROTO,
        "references": [{"name": "../x.proto", "subject": "site", "version": 3}],
    },
}
GUID = uuid.UUID(int=7)
ANSWERS = {f"/schemas/ids/{number}": answer for number, answer in SCHEMAS.items()} | {
    f"/schemas/guids/{GUID}": SCHEMAS[1],
    "/subjects/a%2Fb/versions/1": {"schema": json.dumps(PLACE)},
    "/subjects/site/versions/3": {"schema": SITE},
    "/subjects/streamfill.filled-value/versions": {"id": 9},
    "/subjects/streamfill.repaired-value/versions": {"id": 9},
    "/subjects/streamfill.anomalies-value/versions": {"id": 10},
}


def as_avro(content):
    fastavro.parse_schema(PLACE, named := {})
    fastavro.schemaless_writer(output := io.BytesIO(), fastavro.parse_schema(AVRO, named), content)
    return output.getvalue()


@pytest.fixture
def registry(stand_in):
    stand_in.reset(ANSWERS)
    stand_in.settings = {"schema_registry": stand_in.url, "stream_field": "place.name"}
    stand_in.settings["model"] = "miw"
    return stand_in


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    text = json.dumps({"place": {"name": "mill"}, "time": WHEN.isoformat(), "a": 0, "b": 1.25})
    protobuf = proto_tick(tmp_path_factory.mktemp("proto")).SerializeToString()
    return {
        "Avro": as_message(frame(1) + as_avro(avro_tick())),
        "header": as_message(
            as_avro(avro_tick()), headers=[("__value_schema_id", b"\1" + GUID.bytes)]
        ),
        "Protobuf": as_message(frame(2) + b"\4\2\0" + protobuf),
        "JSON Schema": as_message(frame(3) + text.encode()),
        "plain": as_message(text.encode()),
    }


@pytest.mark.parametrize("kind", ["Avro", "header", "Protobuf", "JSON Schema", "plain"])
def test_each_framing_gives_the_same_record(registry, messages, kind):
    (record,), rejected = served(Serve, [messages[kind]], registry.settings)
    assert (record["stream"], record["values"], rejected) == ("mill", {"a": 0, "b": 1.25}, [])
    assert datetime.fromisoformat(record["time"]) == WHEN


@pytest.mark.parametrize(
    ("number", "reason"),
    [
        (4, "contains itself"),
        (5, "array of nothing"),
        (6, "Expected"),
        (7, "plain name"),
        (8, "doesn't have"),
    ],
)
def test_a_schema_that_cannot_be_used_rejects_its_messages(registry, number, reason):
    (rejected,) = served(Serve, [as_message(frame(number) + b"\2\2")], registry.settings)[1]
    assert reason in dict(rejected.headers)["reason"].decode()


@pytest.mark.parametrize("status", [401, 403, 404, 429, 500, 503])
@pytest.mark.parametrize("kind", ["Avro", "header"])
def test_a_registry_in_trouble_rejects_nothing(registry, messages, monkeypatch, kind, status):
    monkeypatch.setattr(module, "PATIENCE", 0)
    (partition, _), registry.status = new_partition(Serve, registry.settings), status
    with pytest.raises(Unavailable, match=str(status)) as caught:
        partition.take(messages[kind], 0.0)
    assert (partition.offset, partition.outbox.messages, "ss@" in str(caught.value)) == (
        0,
        [],
        False,
    )
    registry.status = None
    partition.take(messages[kind], 0.0)
    assert len(commit(partition, {})[0]) == 1


@pytest.mark.parametrize(
    ("value", "header", "reason"),
    [
        (b"\0" + struct.pack("<d", 21.6), None, "names no schema"),
        (b"\0" + struct.pack(">d", 21.6), None, "doesn't have"),
        (bytes(9), None, "doesn't have"),
        (b"{}", b"\1" + bytes(16), "answered 404"),
        (b"{}", b"\0\xff\xff\xff\xff", "names no schema"),
        (frame(20), None, "answered 422"),
        (frame(21), None, "can't be used"),
    ],
)
def test_junk_is_rejected_and_the_next_message_is_read(registry, messages, value, header, reason):
    registry.answers["/schemas/ids/20"] = 422
    registry.answers["/schemas/ids/21"] = {"schema": "{}", "references": [{"name": "x"}]}
    junk = as_message(value, headers=[("__value_schema_id", header)] * bool(header))
    records, rejected = served(Serve, [junk, messages["Avro"]], registry.settings)
    assert (len(records), [reason in own for own in reasons(rejected)]) == (1, [True])


@pytest.mark.parametrize("status", [403, 500])
def test_a_schema_that_a_sound_registry_keeps_failing_on_is_given_up(registry, monkeypatch, status):
    registry.answers |= {"/schemas/ids/20": status, "/schemas/ids/21": status}
    (partition, _), now = new_partition(Serve, registry.settings), [0.0]
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: now[0]))
    for now[0] in 0, 20, 500, 520:  # trouble that is long past does not count
        with pytest.raises(Unavailable):
            partition.take(as_message(frame(20)), 0.0)
    now[0] = 531
    partition.take(as_message(frame(20)), 0.0), partition.take(as_message(frame(21), 1), 0.0)
    assert [str(status) in own for own in reasons(commit(partition, {})[1])] == [True, True]


def test_a_flood_of_junk_ids_asks_little_and_hides_no_schema(registry, messages, monkeypatch):
    monkeypatch.setattr(module, "DOUBT", 1e6)
    chance, registry.answers[f"/schemas/ids/{2**30}"] = random.Random(0), SCHEMAS[1]
    flood = [as_message(b"\0" + chance.randbytes(8)) for _ in range(3_000)]
    high = as_message(frame(2**30) + as_avro(avro_tick()))
    good = [messages["Avro"], messages["header"], high, high]
    records, rejected = served(Serve, flood + good, registry.settings)
    assert (len(records), len(rejected)) == (3, 3_001)
    assert len(registry.asked) < 100


def test_a_schema_and_its_deleted_reference_are_found_in_their_context(registry):
    registry.answers["/subjects/%3A.west%3Aplace/versions/2?deleted=true"] = {
        "schema": json.dumps(PLACE)
    }
    references = [{"name": "p.Place", "subject": "place", "version": 2}]
    own = {"subject": ":.west:meters-value", "references": references}
    value = registry.add(AVRO, query="?subject=meters-value", **own) + as_avro(avro_tick())
    records, rejected = served(
        Serve, [as_message(value)], registry.settings | {"ticks_topic": "meters"}
    )
    assert (len(records), rejected) == (1, [])


@pytest.mark.parametrize("status", [403, 404])
def test_a_schema_under_another_subject_is_still_found(registry, messages, status):
    registry.answers["/schemas/ids/1?subject=streamfill.ticks-value"] = status
    assert len(served(Serve, [messages["Avro"]], registry.settings)[0]) == 1


def test_only_protobuf_needs_a_temporary_folder(registry, messages, monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    latest = "/subjects/streamfill.ticks-value/versions/latest"
    registry.answers[latest] = SCHEMAS[1]
    assert len(served(Serve, [messages["Avro"]], registry.settings)[0]) == 1
    with pytest.raises(UserError, match="TMPDIR"):
        served(Serve, [messages["Protobuf"]], registry.settings)
    registry.answers[latest] = SCHEMAS[2]
    with pytest.raises(UserError, match="writable volume at /tmp"):
        new_partition(Serve, registry.settings)


@pytest.mark.parametrize("name", ["x" * 300, "confluent", "confluent/meta.proto/x"])
def test_an_import_that_no_file_can_be_named_after_is_rejected(registry, name):
    references = [{"name": name, "subject": "site", "version": 3}]
    message = as_message(registry.add(PROTO, "PROTOBUF", references=references) + b"\0")
    assert "impossible name" in reasons(served(Serve, [message], registry.settings)[1])[0]


def test_a_framed_message_names_the_flag(messages):
    (rejected,) = served(Serve, [messages["Avro"]], {})[1]
    assert b"--schema-registry" in dict(rejected.headers)["reason"]


@pytest.mark.parametrize("job", [Serve, Repair])
def test_avro_records_hold_what_json_ones_do(registry, job):
    settings = {
        "step": "1s",
        "draws": 2,
        "horizon": 2,
        "schema_registry": registry.settings["schema_registry"],
    }
    ticks = [
        {**tick, "time": datetime.fromtimestamp(tick["time"], UTC).isoformat()}
        for tick in feed(30, 1)
    ]
    partition, outbox = new_partition(job, settings | {"output_format": "avro"})
    partition.job.prepare_output(partition.outbox.topics)
    for message in as_messages(ticks):
        partition.take(message, 0.0)
    partition.pass_time(0.0, float("inf"), last=True)
    posted = registry.posted[f"/subjects/{outbox.topics.output}-value/versions"]
    schema = json.loads(json.loads(posted)["schema"])
    assert {message[1][:5] for message in outbox.messages} == {frame(9)}
    read = [fastavro.schemaless_reader(io.BytesIO(own[1][5:]), schema) for own in outbox.messages]
    records = [{name: value for name, value in own.items() if value is not None} for own in read]
    assert records == served(job, as_messages(ticks), settings)[0]


def test_fuzzed_messages_never_stop_a_partition(registry, messages):
    chance, kinds = random.Random(0), set()
    partition, _ = new_partition(Serve, registry.settings | {"step": "1s", "max_gap": 2})
    seeds = [*messages.values(), as_message(b"[%s]" % b",".join([messages["plain"].value] * 2))]
    for offset in range(6_000):
        value = bytearray((seed := chance.choice(seeds)).value)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(0 if offset % 50 == 0 else 5, len(value) + 6)
            value[at : at + chance.choice([0, 1, 1, 9])] = chance.choice(
                [chance.randbytes(1), chance.randbytes(4), b"\xff" * 9, b"", b"9e99", b"[{"]
            )
        partition.take(as_message(bytes(value), offset, chance.randbytes(1), seed.headers), 0.0)
        if offset % 500 == 0:
            kinds |= {dict(own.headers)["kind"] for own in commit(partition, {}, thorough=True)[1]}
    assert b"unreadable" in kinds and b"failed" not in kinds
