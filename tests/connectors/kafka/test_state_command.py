"""`streamfill state` on a service, and the tasks of the manual that use it."""

import json
import subprocess

import pandas as pd
import pytest

from tests.connectors.kafka.harness import (
    COMMAND,
    Deployment,
    by_stream,
    eventually,
    logged,
    run_offline,
)
from tests.support import device_ticks, devices, feed

STEP = "--step", "1"


def succeeded(done):
    assert done.returncode == 0, done.stderr
    return done.stdout


def served(site, *flags):
    assert site.finish("serve", *flags, "--once").returncode == 0


def steps(records):
    return sorted((record["stream"], record["time"]) for record in records)


def test_a_running_fleet_is_listed_shown_reset_and_restored_from_a_backup(site, tmp_path):
    ticks, flags = device_ticks(devices(130)), (*STEP, "--fleet-field", "site")
    site.send(ticks[:600])
    worker = site.start("serve", *flags)
    last = [record for record in site.records(at_least=600) if record["stream"] == "d2"][-1]
    rows = [line.split() for line in succeeded(site.state("list")).splitlines()[1:]]
    assert [(row[0], row[2], row[5]) for row in rows] == [
        (f"d{k}", "99", f"fleet/{'ab'[k % 2]}") for k in range(6)
    ]
    shown = json.loads(succeeded(site.state("show", "d2")))
    assert shown["record"].items() <= last.items()
    assert shown["forecast"] == [{"time": 100, "forecast": last["forecast"]}]
    assert shown["explain"]["kinds"] == {"power": "gauge", "heat": "gauge"}
    succeeded(site.state("export", tmp_path / "backup"))

    site.send(ticks[600:660])
    succeeded(site.state("reset", "d2", "--series", "heat"))  # after those
    succeeded(site.state("delete", "d4"))
    assert json.loads(site.state("show", "d2").stdout)["series"] == ["power"]
    worker.kill()
    site.send(tick for tick in ticks[660:720] if tick["stream"] != "d4")
    site.start("serve", *flags)
    site.records(at_least=710)
    assert "d4" not in site.state("list").stdout
    succeeded(site.state("import", tmp_path / "backup"))
    site.send(ticks[720:])
    kept = [t for t in ticks if not (t["stream"] == "d4" and 110 <= t["time"] < 120)]
    assert steps(site.records(at_least=len(kept))) == steps(kept)

    (tmp_path / "damaged").write_bytes((tmp_path / "backup").read_bytes()[:-9])
    run_offline(tmp_path, feed(9), *STEP, "--state", tmp_path / "foreign")
    before = len(site.messages("serve-state-commands"))
    for words, message in [
        (("reset", "d22"), "has no stream 'd22'; did you mean 'd2'?"),
        (("reset", "d2", "--series", "x"), "has no series 'x'"),
        (("import", tmp_path / "damaged"), "damaged or cut short"),
        (("import", tmp_path / "foreign"), "saved with fleet False, not site"),
        (("list", "--state-topic", "absent"), "there is no topic absent"),
    ]:
        done = site.state(*words)
        assert (done.returncode, len(done.stderr.splitlines())) == (1, 1)
        assert message in done.stderr
    assert len(site.messages("serve-state-commands")) == before


def test_a_change_while_no_worker_runs_is_made_once_in_its_place(site, tmp_path):
    parts = [feed(40, start=start) for start in (0, 40, 80, 120)]
    site.send(parts[0])
    served(site, *STEP)
    site.send(parts[1])
    assert "The change is made when one starts" in site.state("reset", "s1").stderr
    for part in parts[2:]:
        site.send(part)
        served(site, *STEP)
    whole = run_offline(tmp_path, [tick for part in parts for tick in part], *STEP)
    afresh = {
        r["time"]: r
        for r in run_offline(tmp_path, parts[2] + parts[3], *STEP)
        if r["stream"] == "s1"
    }
    expected = [afresh.get(r["time"], r) if r["stream"] == "s1" else r for r in whole]
    assert by_stream(site.records()) == expected


def test_a_warm_start_from_a_year_of_parquet_publishes_no_old_record(site, tmp_path):
    table = devices(8_760 + 30, 4).drop(columns="site")
    table["time"] = pd.Timestamp("2025-01-01", tz="UTC") + pd.to_timedelta(table.pop("step"), "h")
    table[: 4 * 8_760].to_parquet(tmp_path / "year.parquet")
    flags = "--step", "1h", "--fleet"
    learn = [COMMAND, "run", "year.parquet", "-o", "out.parquet", "--state", "year.state", *flags]
    subprocess.run(learn, cwd=tmp_path, check=True, capture_output=True)
    succeeded(site.state("import", tmp_path / "year.state"))
    live = table[-4 * 10 :]
    out = (live["device"] == "d2") & (live["time"] > live["time"].min())
    site.send(
        {"stream": r.device, "time": r.time.isoformat(), "power": r.power, "heat": r.heat}
        for r in live[~out].itertuples()
    )
    served(site, *flags)
    records = site.records()
    assert len(records) == 40 and min(r["time"] for r in records) == "2026-01-01T20:00:00Z"
    fills = [r["values"]["power"] for r in records if r["filled"]]
    assert fills == pytest.approx(live["power"][out].tolist(), abs=1)


@pytest.mark.parametrize("move", ["more partitions", "another cluster"])
def test_models_and_open_gaps_survive_a_move(site, broker, tmp_path, move):
    first, second = feed(60, 8), feed(60, 8, start=60)
    for tick in first[-8 * 5 :] + second[: 8 * 5]:
        tick["values"]["a"] = None
    site.send(first)
    workers = [site.start(job, *STEP) for job in ("serve", "repair")]
    eventually(lambda: site.committed("serve") == site.committed("repair") == len(first))
    for worker in workers:
        worker.terminate()
        worker.wait(30)
    succeeded(site.state("export", tmp_path / "all"))
    new, own = site, {"serve": (), "repair": (), "state": ()}
    if move == "more partitions":
        site.admin.create_partitions({f"{site.name}.ticks": 5})
        eventually(
            lambda: len(site.admin.describe_topics([f"{site.name}.ticks"])[0]["partitions"]) == 5
        )
        site.new_producer()
        own = {job: ("--state-topic", f"{site.name}.{job}-2") for job in ("serve", "repair")}
        own["state"] = *own["serve"], "--repair-state-topic", own["repair"][1]
    else:
        new = Deployment(broker.address, tmp_path, partitions=2)
    try:
        succeeded(new.state("import", tmp_path / "all", *own["state"]))
        new.send(second)
        for job in "serve", "repair":
            assert new.finish(job, *STEP, "--once", *own[job]).returncode == 0
        records = site.records() + (new.records() if new is not site else [])
        assert by_stream(records) == run_offline(tmp_path, first + second, *STEP)
        repaired = {(r["stream"], r["time"]) for r in new.records("repaired")}
        assert repaired >= {(f"s{k}", time) for k in range(8) for time in range(55, 65)}
    finally:
        if new is not site:
            new.close()


def test_a_new_period_is_learned_from_the_ticks_that_kafka_still_has(site, tmp_path):
    first, second, new = feed(100), feed(30, start=100), (*STEP, "--period", "12")
    site.send(first)
    served(site, *STEP)
    scratch = "--name", f"{site.name}-scratch"
    served(site, *new, *scratch, "--ticks-topic", f"{site.name}.ticks")
    succeeded(site.state("export", tmp_path / "new", *scratch))
    worker = site.start("serve", *new, "--reset-state")
    eventually(lambda: logged(worker, '"restored"'))
    succeeded(site.state("import", tmp_path / "new"))
    site.send(second)
    records = by_stream(site.records(at_least=len(first + second)))
    expected = run_offline(tmp_path, first + second, *new)
    assert steps(records) == steps(expected)
    assert [r for r in records if r["time"] >= 100] == [r for r in expected if r["time"] >= 100]
