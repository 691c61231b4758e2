"""A warm start, a move and a new period, by `streamfill state`. For `make test-kafka`."""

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
from tests.connectors.kafka.test_state_command import STEP, served, steps, succeeded
from tests.support import devices, feed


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
