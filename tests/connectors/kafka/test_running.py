"""What a cluster and its producers do to a running service, on a real broker."""

import base64
import itertools
import json
import signal
import time

from kafka import KafkaProducer, TopicPartition

from tests.broker.launch import free_port
from tests.connectors.kafka.harness import (
    by_stream,
    eventually,
    fetch,
    logged,
    readings,
    run_offline,
)
from tests.support import ROOT, feed

FAST = "--step", "1", "--model", "miw"


def with_status(site, *arguments):
    port = free_port()
    worker = site.start(*arguments, "--metrics-port", port, "--metrics-host", "127.0.0.1")
    worker.get = lambda path: fetch(port, path)
    return worker


def test_every_codec_and_transactional_ticks_that_are_then_deleted(site):
    ticks, topic = feed(50, 1), f"{site.name}.ticks"
    for k, codec in enumerate(["gzip", "snappy", "lz4", "zstd"]):
        producer = KafkaProducer(
            bootstrap_servers=site.address, compression_type=codec, transactional_id=site.name
        )
        producer.init_transactions()
        producer.begin_transaction()
        for tick in ticks[13 * k : 13 * k + 13]:
            producer.send(topic, json.dumps(tick).encode(), b"s0", partition=0)
        producer.commit_transaction()
        producer.close()
    assert site.finish("serve", *FAST, "--once").returncode == 0
    assert readings(site.records(at_least=50)) == readings(ticks)
    site.admin.delete_records({TopicPartition(topic, 0): len(ticks) + 4})
    worker = site.finish("serve", *FAST, "--once")
    assert (worker.returncode, logged(worker, "deleted")) == (0, [])


def test_ticks_that_are_deleted_unread_are_counted_and_the_rest_is_served(site):
    def send(steps):
        for t in steps:
            site.send_raw(json.dumps({"time": t, "a": t}).encode(), b"s", partition=0)
        site.producer.flush()

    def delete(offset):
        site.admin.delete_records({TopicPartition(f"{site.name}.ticks", 0): offset})

    send(range(20)), delete(5)
    worker = with_status(site, "serve", *FAST, "--session-timeout", "30")
    site.records(at_least=15)
    worker.send_signal(signal.SIGSTOP)
    time.sleep(0.5)  # its last fetch has been answered
    send(range(20, 40)), delete(30)
    worker.send_signal(signal.SIGCONT)
    site.records(at_least=35)
    assert [(own["from"], own["until"]) for own in logged(worker, "before they")] == [
        (0, 5),
        (20, 30),
    ]
    assert "streamfill_vanished_ticks_total 15.0" in worker.get("/metrics")[1]


def test_a_reading_that_the_wall_clock_beat_is_rejected_and_repaired(site):
    flags = "--step", "500ms", "--max-gap", "6"
    workers = (
        site.start("serve", *flags, "--model", "miw"),
        site.start("repair", *flags, "--interval", "0.2"),
    )
    eventually(lambda: all("restored" in worker.log() for worker in workers))
    now = int(time.time() * 2) * 500
    ticks = [{"stream": "s", "time": now + 500 * n, "values": {"a": n}} for n in range(-5, 4)]
    site.send(ticks[:6])
    assert site.records(at_least=9)[8]["filled"]
    site.send(ticks[6:])
    assert readings(site.records("repaired", at_least=3)) == readings(ticks[6:])
    assert [json.loads(message.value) for message in site.messages("rejected")] == ticks[6:]


def test_a_backlog_keyed_by_sensor_is_merged_by_time(site, tmp_path):
    whole = [
        {**tick, "values": {n: v or 1.0 for n, v in tick["values"].items()}}
        for tick in feed(1500, 2)
    ]
    for name, partition in zip("abc", range(3), strict=True):
        for tick in whole:
            own = {**tick, "values": {name: tick["values"][name]}}
            site.send_raw(json.dumps(own).encode(), name.encode(), partition=partition)
    site.send_raw(b"bad", b"a", partition=0, headers=[("trace", b"1")]).get(10)
    worker = site.start("serve", *FAST, "--rekey")
    site.records(at_least=100)
    worker.kill()
    site.send_raw(
        b'{"stream": "s0", "time": 3, "a": 0}', b"a", partition=1, headers=[("trace", b"2")]
    )
    site.producer.flush()
    assert site.finish("serve", *FAST, "--rekey", "--once").returncode == 0
    assert by_stream(site.records(at_least=3000)) == run_offline(tmp_path, whole, *FAST)
    eventually(lambda: len(site.messages("rejected")) == 2)
    found = {
        (m.key, *map(dict(m.headers).get, ("trace", "kind", "partition")))
        for m in site.messages("rejected")
    }
    assert found == {(b"a", b"1", b"unreadable", b"0"), (b"a", b"2", b"too_old", b"1")}


def test_a_rebalance_keeps_the_partitions_that_did_not_move(site, tmp_path):
    ticks, first = [], site.start("serve", *FAST)

    def go_on(until):
        def more():
            site.send(block := feed(5, 6, len({tick["time"] for tick in ticks})))
            ticks.extend(block)
            return until()

        eventually(more, 90)

    go_on(lambda: site.messages("filled"))
    second = site.start("serve", *FAST)
    go_on(lambda: any(line["partitions"] for line in logged(second, '"restored"')))
    second.terminate()
    go_on(lambda: sum(bool(line["partitions"]) for line in logged(first, '"restored"')) > 1)
    lines = logged(first, '"restored"')
    assert [len(line["partitions"]) for line in lines if line["partitions"]] == [3, 1]
    assert len(lines[-1]["kept"]) == 2
    expected = run_offline(tmp_path, ticks, *FAST)
    assert by_stream(site.records(at_least=len(expected))) == expected


def test_a_partition_that_cannot_be_read_stops_no_other(site):
    site.finish("serve", "--once")
    site.send_raw(b"junk", b"checkpoint", "serve-state", partition=1)
    for partition in range(3):
        site.send_raw(b'{"a": 1}', b"s%d" % partition, partition=partition).get(10)
    worker = with_status(site, "serve")
    assert {record["stream"] for record in site.records(at_least=2)} == {"s0", "s2"}
    assert (worker.get("/healthz")[0], worker.get("/readyz")[0]) == (200, 503)
    assert "streamfill_unreadable_partitions 1.0" in worker.get("/metrics")[1]
    assert "--reset-state" in logged(worker, "can't be read")[0]["remedy"]
    worker.send_signal(signal.SIGTERM), worker.wait(30)
    assert site.finish("serve", "--once", "--reset-state").returncode == 0
    assert len(site.records(at_least=3)) == 3


def test_the_topics_of_the_first_release_are_taken_over(site):
    """The sample has what its two workers had committed when they were killed, and later ticks."""
    sample = json.loads((ROOT / "tests/samples/v1.topics").read_text())
    site.finish("repair", "--once"), site.finish("serve", "--once")
    for topic, messages in sample["topics"].items():
        for partition, key, value in messages:
            site.send_raw(
                value and base64.b64decode(value), key.encode(), topic, partition=partition
            )
    site.send(sample["later"])
    for job in "serve", "repair":
        assert site.finish(job, *sample["flags"][job], "--once").returncode == 0
    steps = [[record["stream"], record["time"]] for record in site.records(at_least=270)]
    assert sorted(steps) == [[stream, t] for stream in ("s0", "s1", "s2") for t in range(90)]
    assert readings(sample["later"]) <= readings(site.records())
    revisions = {}
    for record in site.records("repaired"):
        revisions.setdefault((record["stream"], record["time"]), []).append(record["revision"])
    assert all(own == list(range(1, len(own) + 1)) for own in revisions.values())
    assert revisions.keys() == {(r["stream"], r["time"]) for r in site.records() if r["filled"]}


def test_a_worker_that_was_frozen_takes_no_partition_for_stalled(site):
    patch = "from streamfill.connectors.kafka.loop import rekey; rekey.STALLED = 4.0"
    flags = *FAST, "--rekey", "--session-timeout", "60"
    worker = site.start("serve", *flags, env=site.patched(patch))
    site.send([{"stream": "first", "time": time, "values": {"a": 1}} for time in range(2)])
    site.records(at_least=2)
    worker.send_signal(signal.SIGSTOP)
    for partition, step in itertools.product(range(3), range(500)):
        tick = {"stream": "s", "time": step, "values": {f"v{partition}": step}}
        site.send_raw(json.dumps(tick).encode(), b"s", partition=partition)
    site.producer.flush()
    time.sleep(4.5)
    worker.send_signal(signal.SIGCONT)
    assert not any(record["filled"] for record in site.records(at_least=502))
    assert not logged(worker, "give nothing")
