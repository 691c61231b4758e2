"""`streamfill state` on a service, and the tasks of the manual that use it."""

import json

from tests.connectors.kafka.harness import (
    by_stream,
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
