"""`serve`, `repair` and `replay` on a real broker."""

import json
import signal
import subprocess
import time
from operator import itemgetter

import numpy as np
import pytest

from tests.broker.launch import free_port
from tests.connectors.kafka.harness import (
    COMMAND,
    by_stream,
    eventually,
    fetch,
    logged,
    require,
    run_offline,
)
from tests.support import feed


def test_the_output_equals_run_across_a_clean_restart(site, tmp_path):
    ticks = feed(150) + feed(150, start=150)
    expected = run_offline(tmp_path, ticks, "--step", "1")
    assert site.finish("replay", tmp_path / "ticks.jsonl").returncode == 0
    worker = site.start("serve", "--step", "1")
    site.records(at_least=100)
    worker.send_signal(signal.SIGTERM)
    assert worker.wait(30) == 0
    lines = [json.loads(line) for line in worker.log().splitlines()]
    assert [line["message"] for line in lines if line["logger"] == "streamfill"][-1] == "stopped"
    assert not [
        line for line in lines if (line["logger"], line["level"]) == ("streamfill", "error")
    ]
    site.send(more := feed(50, start=300))
    assert site.finish("serve", "--step", "1", "--once").returncode == 0
    assert by_stream(site.records()) == run_offline(tmp_path, ticks + more, "--step", "1")
    assert len(expected) == 1200


def test_kcat_can_feed_it_and_read_it_with_no_flags(site):
    require("kcat")
    kcat = ["kcat", "-b", site.address, "-q"]
    site.start("serve")
    lines = 'plant:{"values": {"a": 1, "b": 2}}\nplant:{"series": "a", "value": 3}\n'
    subprocess.run(
        [*kcat, "-P", "-K:", "-t", f"{site.name}.ticks"], input=lines, text=True, check=True
    )
    site.records(at_least=2)
    read = subprocess.run(
        [*kcat, "-C", "-e", "-t", f"{site.name}.filled"], capture_output=True, check=True
    )
    last = json.loads(read.stdout.splitlines()[-1])
    assert (last["stream"], last["values"], list(last["filled"])) == (
        "plant",
        {"a": 3, "b": 2},
        ["b"],
    )
    assert last["time"].endswith("Z")


def test_a_silent_feed_gets_its_fills_once_even_through_a_crash(site):
    flags = "--step", "200ms", "--max-gap", "40", "--grace", "2"
    worker = site.start("serve", *flags)
    eventually(lambda: "restored" in worker.log())
    now = int(time.time() * 5) * 200
    site.send([{"stream": "live", "time": now + 200 * n, "values": {"a": n}} for n in range(-2, 1)])
    site.send([{"stream": "old", "time": 10**12 + 200 * n, "values": {"a": n}} for n in range(3)])
    site.records(at_least=10)
    worker.kill()
    site.start("serve", *flags)
    site.records(at_least=43)
    time.sleep(1)
    assert [r["time"] for r in site.records()] == [now + 200 * n for n in range(-2, 41)]


def test_bad_messages_are_rejected_and_stop_nothing(site):
    good = [json.dumps({"time": t, "values": {"a": t}}).encode() for t in range(9)]
    bad = {
        b"\xff not json": "not JSON",
        b"[1, 2]": "object",
        b'{"time": 1, "values": {"a": "x"}}': "values.a",
        b"[" * 5000: "not JSON",
        json.dumps({"time": 1, "values": {f"s{n}": 1 for n in range(6000)}}).encode(): "limit",
        b'{"time": 1e15, "values": {"a": 1}}': "far from",
        b"": "not JSON",
    }
    for message in [
        good[0],
        *(m for pair in zip(bad, good[1:], strict=False) for m in pair),
        good[8],
    ]:
        site.send_raw(message, b"k")
    site.producer.flush()
    assert site.finish("serve", "--step", "1", "--once").returncode == 0
    assert [record["values"]["a"] for record in site.records(at_least=9)] == list(range(9))
    eventually(lambda: len(site.messages("rejected")) >= len(bad))
    for index, (message, (value, cause)) in enumerate(
        zip(site.messages("rejected"), bad.items(), strict=True)
    ):
        headers = dict(message.headers)
        assert (message.key, message.value, int(headers["offset"])) == (b"k", value, 1 + 2 * index)
        assert cause in headers["reason"].decode()


def test_changed_settings_and_unreadable_state_need_an_explicit_reset(site):
    site.send(feed(20, 2))
    site.finish("serve", "--step", "1", "--once")
    changed = site.finish("serve", "--step", "1", "--model", "miw", "--once")
    assert changed.returncode == 1
    assert "saved with model auto, not miw" in changed.log()
    assert "--reset-state" in changed.log()

    state = next(m for m in site.messages("serve-state") if m.key == b"stream/0/s0")
    site.send_raw(state.value[:-50], state.key, "serve-state", partition=state.partition)
    site.send(feed(10, 2, start=20))
    assert "can't be read" in site.finish("serve", "--step", "1", "--once").log()
    assert [r["stream"] for r in site.records(at_least=50)].count("s1") == 30
    assert {message.key for message in eventually(lambda: site.messages("rejected"))} == {b"s0"}

    site.send(feed(10, 2, start=30))
    assert "reset a stream" in site.finish("serve", "--step", "1", "--once", "--reset-state").log()
    steps = [record["time"] for record in site.records(at_least=70) if record["stream"] == "s0"]
    assert steps == [*range(20), *range(30, 40)]


def test_a_state_larger_than_a_message_and_settings_by_pattern(site, tmp_path):
    (tmp_path / "c.toml").write_text('step = 1\n[streams."w*"]\nperiod = 24\nbounds = [0, 3]\n')
    ticks = [
        {"stream": "wide", "time": t, "values": {f"s{n}": (t * n) % 7 for n in range(250)}}
        for t in range(12)
    ]
    for part in ticks[:6], ticks[6:]:
        site.send(part)
        assert site.finish("serve", "--config", tmp_path / "c.toml", "--once").returncode == 0
    eventually(lambda: b"stream/1/wide" in {m.key for m in site.messages("serve-state")})
    flags = "--step", "1", "--period", "24", "--bounds", "0:3"
    assert site.records(at_least=12) == run_offline(tmp_path, ticks, *flags)


def test_a_partition_mismatch_stops_the_start(site):
    site.finish("serve", "--once")
    other = site.finish(
        "serve", "--ticks-topic", f"{site.name}.more", "--partitions", "2", "--once"
    )
    assert other.returncode == 1
    assert "has 3 partitions" in other.log()


def test_a_gap_is_repaired_once_it_closes_and_revised_after_a_late_tick(site):
    def tick(t, **values):
        return {"stream": "p", "time": t, "values": {"a": t} | values}

    flags = "--step", "1", "--interval", "0.2", "--draws", "2"
    site.send([tick(t, b=2 * t) for t in range(40)] + [tick(t) for t in (40, 41, 42)])
    assert site.finish("repair", *flags, "--once").returncode == 0
    assert site.records("repaired") == []

    worker = site.start("repair", *flags)
    site.send([tick(43, b=86)])
    first = sorted(site.records("repaired", at_least=3), key=itemgetter("time"))
    assert [(r["time"], r["revision"], round(r["values"]["b"])) for r in first] == [
        (t, 1, 2 * t) for t in (40, 41, 42)
    ]
    assert len(first[0]["draws"]["b"]) == 2
    worker.kill()
    site.start("repair", *flags)
    site.send([tick(41, b=83)])
    revised = sorted(site.records("repaired", at_least=6)[3:], key=itemgetter("time"))
    assert [(r["time"], r["revision"]) for r in revised] == [(40, 2), (41, 2), (42, 2)]
    assert (revised[1]["values"]["b"], revised[1]["filled"]) == (83, {})
    assert sorted(m.key for m in site.messages("repaired")) == sorted(
        [b"p@40", b"p@41", b"p@42"] * 2
    )


def test_an_unreachable_broker_is_reported_and_retried(tmp_path):
    port, log = free_port(), tmp_path / "log"
    flags = ["--bootstrap", f"127.0.0.1:{free_port()}", "--metrics-port", str(port)]
    with log.open("w") as file:
        worker = subprocess.Popen(
            [COMMAND, "serve", *flags, "--metrics-host", "127.0.0.1"], stderr=file
        )
    try:
        eventually(lambda: log.read_text().count("retrying") >= 2)
        assert (fetch(port, "/healthz")[0], fetch(port, "/readyz")[0]) == (200, 503)
        worker.terminate()
        assert worker.wait(20) == 0
    finally:
        worker.kill()


def test_anomalies_go_to_their_own_topic_once_with_the_horizon_and_the_level(site):
    ticks = feed(400, 1)
    spike = next(tick for tick in ticks if tick["time"] >= 300 and tick["values"]["b"])
    spike["values"]["b"] += 40
    flags = "--step", 1, "--horizon", 3, "--level", 0.8
    for part in ticks[:330], ticks[330:]:
        site.send(part)
        assert site.finish("serve", "--once", *flags).returncode == 0
    records, anomalies = site.records(at_least=400), site.records("anomalies", 1)
    assert records == run_offline(site.folder, ticks, *map(str, flags))
    assert anomalies == [
        {"stream": "s0", "time": record["time"], "series": name, **anomaly}
        for record in records
        for name, anomaly in record.get("anomalies", {}).items()
    ]
    assert (spike["time"], "b") in [(own["time"], own["series"]) for own in anomalies]


def test_a_horizon_too_long_for_the_output_topic_stops_the_start(site):
    site.admin.create_topics(
        {
            f"{site.name}.filled": {
                "num_partitions": 1,
                "replication_factor": 1,
                "configs": {"max.message.bytes": "100000"},
            }
        }
    )
    process = site.finish("serve", "--horizon", 1000)
    assert process.returncode == 1
    assert "steps would fit" in process.log()


def test_partitions_that_restore_slowly_are_served_one_by_one(site):
    ticks = feed(40, 9)
    site.send(ticks[:150])
    first = site.start("serve", "--step", 1)
    site.records(at_least=100)
    first.kill()
    site.send(ticks[150:])
    hurried = "import streamfill.connectors.kafka.loop.assignment as a; a.LONGEST_TURN = 0"
    second = site.start("serve", "--step", 1, env=site.patched(hurried))
    assert by_stream(site.records(at_least=360)) == run_offline(site.folder, ticks, "--step", "1")
    assert eventually(lambda: logged(second, '"restored"'))[0]["partitions"] == [0, 1, 2]


def test_repairs_use_regressors_keep_rules_and_leave_closed_hours(narrow):
    random, hours = np.random.default_rng(0), np.arange(24 * 20)
    heat = random.normal(0, 3, len(hours))
    load = 50 + 4 * np.abs(heat)
    gap, ticks = range(400, 406), []
    for hour in hours.tolist():
        values = {"load": load[hour], "base": 20.0 + hour % 3}
        values["total"] = sum(values.values())
        values |= {"load": None, "total": None} if hour in gap else {}
        values |= {"shop": 5 + random.normal()} if 8 <= hour % 24 < 20 else {}
        time = 1_767_225_600 + 3_600 * hour
        ticks.append({"stream": "site", "time": time, "heat": heat[hour], **values})
    narrow.send(ticks)
    flags = "--feature", "heat", "--rule", "total = load + base", "--closed", "skip"
    assert narrow.finish("repair", "--step", "1h", *flags, "--once").returncode == 0
    records = narrow.records("repaired")
    repaired = [record["values"] for record in records if "load" in record["filled"]]
    assert [values["load"] for values in repaired] == pytest.approx(load[gap], abs=2)
    for values in repaired:
        assert values["total"] == pytest.approx(values["load"] + values["base"])
    assert not any("shop" in record["filled"] or "heat" in record["values"] for record in records)
