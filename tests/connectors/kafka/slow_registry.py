"""A real registry, with Confluent's own client as the producer and the reader."""

import json
import random
import signal
import struct
from datetime import timedelta

import pytest
from confluent_kafka import Producer
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from tests.broker.registry import running_registry
from tests.connectors.kafka.harness import eventually, logged
from tests.connectors.kafka.test_running import with_status
from tests.connectors.messages.schemas import AVRO, PLACE, WHEN, avro_tick, proto_tick

ANY = json.dumps({"$schema": "http://json-schema.org/draft-07/schema#", "title": "Tick"})


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    with running_registry(tmp_path_factory.mktemp("registry")) as running:
        yield running


def value_of(topic):
    return SerializationContext(topic, MessageField.VALUE)


def produce(site, values, codec="zstd"):
    producer = Producer({"bootstrap.servers": site.address, "compression.type": codec})
    for value in values:
        producer.produce(f"{site.name}.ticks", value, b"mill")
    assert producer.flush(30) == 0


def test_three_formats_that_evolve_come_in_and_avro_goes_out(site, registry, tmp_path):
    client = SchemaRegistryClient({"url": registry[1]})
    client.register_schema("place", Schema(json.dumps(PLACE), "AVRO"))
    wider = AVRO | {"fields": [*AVRO["fields"], {"name": "d", "type": "float", "default": 0}]}
    first, second = (
        AvroSerializer(
            client, Schema(json.dumps(own), "AVRO", [SchemaReference("p.Place", "place", 1)])
        )
        for own in (AVRO, wider)
    )
    (protobuf := proto_tick(tmp_path)).time.FromDatetime(WHEN + timedelta(seconds=2))
    plain = {"place": {"name": "mill"}, "time": WHEN.timestamp() + 3, "a": 0, "b": 1.25}
    values = [
        first(avro_tick(), value_of("avro")),
        second(avro_tick(time=WHEN + timedelta(seconds=1), d=2.5), value_of("avro")),
        ProtobufSerializer(type(protobuf), client)(protobuf, value_of("protobuf")),
        JSONSerializer(ANY, client)(plain, value_of("json")),
    ]
    for value, codec in zip(values, ["gzip", "snappy", "lz4", "zstd"], strict=True):
        produce(site, [value], codec)
    flags = (
        "--schema-registry",
        registry[1],
        "--stream-field",
        "place.name",
        "--output-format",
        "avro",
    )
    assert site.finish("serve", *flags, "--once").returncode == 0
    assert [dict(message.headers)["reason"] for message in site.messages("rejected")] == []
    eventually(lambda: len(site.messages("filled")) == 4)
    read = AvroDeserializer(client)
    records = [read(own.value, value_of(f"{site.name}.filled")) for own in site.messages("filled")]
    assert [(r["stream"], r["values"]["a"], r["values"]["b"]) for r in records] == [
        ("mill", 0, 1.25)
    ] * 4
    assert [list(record["filled"]) for record in records] == [[], [], ["d"], ["d"]]
    assert records[2]["time"] == "2026-01-02T03:04:07Z"


@pytest.mark.parametrize("more", [[], ["--rekey"]])
def test_a_registry_that_is_down_pauses_the_worker(site, registry, more):
    process, url = registry
    write = JSONSerializer(ANY, SchemaRegistryClient({"url": url}))
    produce(site, [write({"time": t, "a": t}, value_of("any")) for t in range(20)])
    process.send_signal(signal.SIGSTOP)
    try:
        worker = with_status(site, "serve", "--schema-registry", url, *more)
        eventually(lambda: logged(worker, "schema registry"))
        eventually(lambda: "schema registry" in worker.get("/readyz")[1])
    finally:
        process.send_signal(signal.SIGCONT)
    assert [record["time"] for record in site.records(at_least=20)] == list(range(20))
    eventually(lambda: worker.get("/readyz")[0] == 200)
    assert site.messages("rejected") == []


@pytest.mark.parametrize("more", [[], ["--rekey"]])
def test_junk_ids_are_rejected_and_hold_up_nothing(site, registry, more):
    chance, url = random.Random(0), registry[1]
    junk = [b"\0" + struct.pack(order, 21.6) for order in ("<d", ">d")]
    junk += [b"\0" + chance.randbytes(8) for _ in range(2_000)]
    site.send_raw(b"{}", b"mill", headers=[("__value_schema_id", b"\1" + bytes(16))]).get(10)
    write = JSONSerializer(ANY, SchemaRegistryClient({"url": url}))
    for value in *junk, write({"time": 0, "a": 1}, value_of("any")):
        site.send_raw(value, b"mill")
    site.producer.flush()
    assert site.finish("serve", "--schema-registry", url, "--once", *more).returncode == 0
    assert [record["values"] for record in site.records(at_least=1)] == [{"a": 1}]
    eventually(lambda: [own.value for own in site.messages("rejected")] == [b"{}", *junk])


def test_a_wrong_path_to_the_registry_rejects_nothing(site, registry):
    site.send_raw(b"{}", b"mill", headers=[("__value_schema_id", b"\1" + bytes(16))]).get(10)
    worker = with_status(site, "serve", "--schema-registry", f"{registry[1]}/wrong")
    eventually(lambda: "answered 404" in worker.get("/readyz")[1])
    assert site.messages("rejected") == []
