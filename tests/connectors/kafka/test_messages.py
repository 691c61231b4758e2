"""Messages of every kind, through real workers. The registry is a stand-in."""

import json
import random
import struct
from datetime import datetime

import pytest

from tests.connectors.kafka.harness import eventually, logged, readings
from tests.connectors.kafka.test_running import with_status
from tests.connectors.messages.schemas import (
    AVRO,
    AVRO_CHANGE,
    MILLIS,
    ODD_PARTS,
    ODD_PROTO,
    PLACE,
    WHEN,
    avro,
    avro_row,
    change,
    connect_row,
    record,
    wire,
    wrapped,
)
from tests.connectors.messages.stand_in import frame, reasons, running_stand_in


@pytest.fixture
def registry():
    with running_stand_in() as own:
        yield own


def send(site, value, key=None, **more):
    value = value if isinstance(value, bytes) else json.dumps(value).encode()
    site.send_raw(value, key and key.encode(), partition=0, **more).get(10)


@pytest.mark.parametrize("more", [[], ["--rekey"]])
def test_several_values_beside_a_series_field_in_an_envelope(site, more):
    for t in range(3):
        for device in "xy":
            row = connect_row(ts=MILLIS + 1_000 * t, device=device, a=t)
            send(site, wrapped(row if t else change(row)), "mill")
        send(site, wrapped(change(None, row)), "mill")
    flags = "--series-field device --value-field a --value-field b --stream-field site --step 1s"
    worker = site.finish("serve", *flags.split(), "--model", "miw", "--once", *more)
    assert [own["values"] for own in site.records(at_least=3)] == [
        {"x.a": t, "x.b": -1.25, "y.a": t, "y.b": -1.25} for t in range(3)
    ]
    assert (worker.returncode, site.messages("rejected"), logged(worker, "no tick has")) == (
        0,
        [],
        [],
    )


def test_each_kind_of_message_is_read_or_rejected_and_only_an_outage_pauses(site, registry):
    odd = record(
        "Odd",
        a="float",
        b="float",
        until={"type": "long", "logicalType": "timestamp-millis"},
        id={"type": "string", "logicalType": "uuid"},
    )
    odd["fields"][0]["default"] = "none"
    registry.answers["/subjects/%3A.west%3Aplace/versions/1?deleted=true"] = {
        "schema": json.dumps(PLACE)
    }
    elsewhere = registry.add(
        record("Far", place=AVRO["fields"][0]["type"], a="double"),
        query=f"?subject={site.name}.ticks-value",
        subject=f":.west:{site.name}.ticks-value",
        references=[{"name": "p.Place", "subject": "place", "version": 1}],
    )
    odd, proto, event = map(
        registry.add, (odd, ODD_PROTO, AVRO_CHANGE), ("AVRO", "PROTOBUF", "AVRO")
    )
    both, half = {"a": 0.5, "b": -1.25}, {"a": 0.5}
    good = {
        "odd": (odd + struct.pack("<ff", 0.5, -999.9) + avro("long", 2**63 - 1) + b"\0", half),
        "proto": (proto + b"\0" + wire((3, 0.5), (4, -999.9)) + ODD_PARTS, half),
        "elsewhere": (elsewhere + avro("string", "x") + struct.pack("<d", 0.5), half),
        "connect": (wrapped(connect_row(seq=7)), both),
        "debezium": (change(connect_row(b=-1.25, ts=WHEN.isoformat())), both),
        "avro debezium": (event + avro(AVRO_CHANGE, change(avro_row())), both),
    }
    chance = random.Random(0)
    junk = [
        b"\0" + struct.pack("<d", 21.6),
        frame(2**31 - 2),
        odd + struct.pack("<ff", 1, 1) + b"\0" + avro("long", 2**62),
        proto + b"\0\x0a\xff\xff\xff\xff\x07",
        b"[" * 100_000,
        b'{"a": "%sx"}' % (b"1" * 900_000),
        *(b"\0" + chance.randbytes(8) for _ in range(200)),
    ]
    send(site, good["odd"][0], "odd", timestamp_ms=MILLIS)
    send(site, b"{}", headers=[("__value_schema_id", b"\1" + bytes(16))])
    send(site, event + avro(AVRO_CHANGE, change(None, avro_row())), "avro debezium")
    for value in junk:
        site.send_raw(value, None, partition=0)
    for key, (value, _) in list(good.items())[1:]:
        send(site, value, key, timestamp_ms=MILLIS)

    registry.status = 503
    flags = "--missing", "-999.9", "--ignore", "seq", "--model", "miw"
    worker = with_status(site, "serve", "--schema-registry", registry.url, *flags)
    eventually(lambda: "answered 503" in worker.get("/readyz")[1])
    assert site.messages("filled") == site.messages("rejected") == []
    registry.status = None
    records = site.records(at_least=len(good))
    assert {own["stream"]: own["values"] for own in records} == {k: v for k, (_, v) in good.items()}
    assert {datetime.fromisoformat(own["time"]) for own in records} == {WHEN}
    assert [own.value for own in site.messages("rejected")] == [b"{}", *junk]
    assert "names no schema" in reasons(site.messages("rejected"))[1]
    assert "streamfill_tombstones_total 1.0" in worker.get("/metrics")[1]
    assert len(registry.asked) < 100


def test_a_worker_takes_over_from_one_that_read_the_messages_otherwise(site, tmp_path):
    """The first stands for the second release, which kept one value field and so filled step 3."""
    (tmp_path / "sitecustomize.py").write_text(
        "from streamfill.connectors.kafka.jobs.rules import Rules\n"
        "Rules.__init__.__defaults__ = False, 2\n"
    )
    flags = "--series-field payload.site --value-field payload.a --value-field payload.b"
    flags = [*flags.split(), "--time-field", "payload.ts", "--step", "1", "--model", "miw"]
    rows = [connect_row(ts=t, a=t) for t in range(8)]
    del rows[3]["a"], rows[5]["a"]
    for row in rows[:6]:
        send(site, wrapped(row), "s")
    earlier = site.start("serve", *flags, env={"PYTHONPATH": str(tmp_path)})
    eventually(lambda: len(site.messages("rejected")) == 2)
    earlier.kill()
    for row in rows[6:]:
        send(site, wrapped(row), "s")
    assert site.finish("serve", *flags, "--once").returncode == 0
    records = site.records(at_least=8)
    assert [own["time"] for own in records] == list(range(8))
    assert readings(records) == {("s", t, "mill", t) for t in (0, 1, 2, 4)} | {
        ("s", t, name, value)
        for t in (6, 7)
        for name, value in (("mill.payload.a", t), ("mill.payload.b", -1.25))
    }


@pytest.mark.parametrize("known", [True, False])
def test_protobuf_with_no_temporary_folder_stops_the_worker(site, registry, tmp_path, known):
    (tmp_path / "sitecustomize.py").write_text(
        f"import tempfile\ntempfile.tempdir = {str(tmp_path / 'absent')!r}\n"
    )
    send(site, registry.add(ODD_PROTO, "PROTOBUF") + b"\0")
    if known:
        latest = {"schemaType": "PROTOBUF", "schema": ODD_PROTO}
        registry.answers[f"/subjects/{site.name}.ticks-value/versions/latest"] = latest
    flags = "--schema-registry", registry.url, "--model", "miw"
    worker = site.finish("serve", *flags, env={"PYTHONPATH": str(tmp_path)})
    assert (worker.returncode, "Traceback" in worker.log()) == (1, False)
    assert "Mount a writable volume at /tmp" in worker.log()
    assert ("restored" not in worker.log()) == known
