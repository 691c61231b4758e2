"""Fleets, context streams, several topics and shared rekeying, on a real broker."""

import json
import time

import numpy as np
import pytest
from streamfill.connectors.kafka.client.cluster import Cluster
from streamfill.connectors.kafka.client.topics import ensure_topic
from streamfill.connectors.kafka.options import Service

from tests.connectors.kafka.harness import eventually, logged, readings, run_offline
from tests.support import device_ticks, devices

FLAGS = "--step", "1", "--fleet-field", "site"
TRUTH = devices()
OUT = (TRUTH["device"] == "d2") & TRUTH["step"].between(300, 339)
TICKS = device_ticks(TRUTH[~OUT])


def fills(records):
    return {(r["stream"], r["time"], n): v for r in records for n, v in r["values"].items()}


def test_two_workers_share_the_rekeying_of_fleets_and_give_what_run_does(site, tmp_path):
    workers = [site.start("serve", *FLAGS) for _ in range(2)]
    group = f"{site.name}.rekey"

    def shares():
        members = site.admin.describe_groups([group])[group]["members"]
        return [
            own for m in members if (own := m["member_assignment"]) and own["assigned_partitions"]
        ]

    eventually(lambda: all(logged(w, '"restored"') for w in workers) and len(shares()) == 2)
    for tick in TICKS[:1200]:  # named by their keys alone, as ever
        body = {name: value for name, value in tick.items() if name != "stream"}
        site.send_raw(json.dumps(body).encode(), tick["stream"].encode())
    site.records(at_least=1190)
    for worker in workers:
        worker.kill()
    site.send(sorted(TICKS[1200:], key=lambda tick: tick["time"] // 10**6))
    site.send_raw(b'{"time": 1, "power": 1}', b"stray").get(10)
    workers = [site.start("serve", *FLAGS) for _ in range(2)]
    records = site.records(at_least=len(TRUTH), seconds=90)
    assert len(records) == len(TRUTH)
    assert fills(records) == pytest.approx(fills(run_offline(tmp_path, TICKS, *FLAGS)))
    assert all(m.key.decode() == json.loads(m.value)["stream"] for m in site.messages("filled"))
    (rejected,) = eventually(lambda: site.messages("rejected"))
    assert b"no field 'site'" in dict(rejected.headers)["reason"]


def test_a_device_is_repaired_from_its_sisters_and_a_late_tick_too(site):
    late = TICKS[6 * 100 + 1]
    site.send([*(tick for tick in TICKS if tick is not late), late])
    for job in "serve", "repair":
        assert site.finish(job, *FLAGS, "--once").returncode == 0
    (rejected,) = site.messages("rejected")
    headers = dict(rejected.headers)
    assert (rejected.key, headers["kind"], headers["fleet"]) == (
        b"d1",
        b"late",
        b"b",
    ) and "streamfill.merge" not in headers
    repaired = {m.key.decode(): json.loads(m.value) for m in site.messages("repaired")}
    assert repaired.keys() == {"d1@100", *(f"d2@{step}" for step in range(300, 340))}
    assert readings([repaired["d1@100"]]) == readings([late])
    found = [repaired[f"d2@{step}"]["values"]["power"] for step in range(300, 340)]
    assert found == pytest.approx(TRUTH["power"][OUT].tolist(), abs=1)


def test_the_weather_of_its_own_topic_drives_every_device_in_any_order(site):
    heat, weather = np.random.default_rng(2).normal(20, 5, 330), f"{site.name}.weather"
    ensure_topic(Cluster(Service(bootstrap=site.address, partitions=1)), weather)
    flags = "--step", "1", "--stream-field", "meter", "--context", "weather", "--horizon", "2"
    flags += "--ticks-topic", f"{site.name}.ticks", "--ticks-topic", weather

    def send(steps, ahead):
        for step in steps:
            for meter in "abcd":
                load = None if step % 100 in range(80, 90) or step == 301 else 3 * heat[step]
                tick = {"meter": meter, "time": step, "load": load}
                site.send_raw(json.dumps(tick).encode(), meter.encode())
        site.producer.flush()
        for step in ahead:
            site.send_raw(
                json.dumps({"time": step, "heat": heat[step]}).encode(), b"weather", "weather"
            )
        site.producer.flush()

    send(range(300), range(300))
    worker = site.start("serve", *flags)
    for record in site.records(at_least=1200):
        if record["time"] > 200:
            assert record["values"]["load"] == pytest.approx(3 * heat[record["time"]], abs=1)
        if 200 < record["time"] < 298:
            expected = 3 * heat[record["time"] + 2]
            assert record["ahead"][1]["forecast"]["load"]["mean"] == pytest.approx(expected, abs=4)
    send([300], [])
    time.sleep(1.5)
    assert len(site.records()) == 1200  # full steps wait for their weather
    send([], [300])
    site.records(at_least=1204)
    worker.kill()
    send([301, 302], [301, 302])
    for job in "serve", "repair":
        own = [flag for flag in flags if job == "serve" or flag not in ("--horizon", "2")]
        assert site.finish(job, *own, "--once").returncode == 0
    for topic in "filled", "repaired":
        loads = [r["values"]["load"] for r in site.records(topic) if r["time"] == 301]
        assert loads == pytest.approx([3 * heat[301]] * 4, abs=1.5)
    assert not site.messages("rejected")
    assert "context" in site.state("list").stdout.splitlines()[-1]
