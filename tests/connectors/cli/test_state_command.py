"""`streamfill state` on the file of `run --state`."""

import json

import pytest

import streamfill
from tests.support import ROOT, device_ticks, devices, feed


@pytest.fixture
def run(read):
    def run(ticks, *flags, state="a.state"):
        lines = "\n".join(map(json.dumps, ticks))
        return read(lines, "--step", "1", "--state", state, *flags, name="in.jsonl").records

    return run


@pytest.fixture
def state(cli):
    return lambda *words: cli("state", "--state", "a.state", *words)


@pytest.mark.parametrize("model", ["auto", "miw", "pspp"])
@pytest.mark.parametrize("rows", [1, 50])
def test_list_and_show(run, state, model, rows):
    last = run(feed(rows), "--model", model)[-1]
    listed = [line.split() for line in state("list").out.splitlines()]
    assert [row[:4] for row in listed[1:]] == [[f"s{k}", "-", str(rows - 1), "3"] for k in range(4)]
    shown = json.loads(state("show", last["stream"]).out)
    assert shown["record"].items() <= last.items()
    assert shown["forecast"] == [{"time": rows, "forecast": last["forecast"]}]
    assert shown["explain"]["kinds"].keys() == last["values"].keys()


def test_a_table_s_last_record_is_shown_too(cli, state):
    devices(50)[["step", "power", "heat"]][::6].to_csv("in.csv", index=False)
    cli("run", "in.csv", "-o", "out.csv", "--time-field", "step", "--state", "a.state")
    record = json.loads(state("show", "default").out)["record"]
    assert (record["time"], record["values"]["power"]) == (
        49,
        pytest.approx(devices(50)["power"][294]),
    )


def test_a_reset_stream_is_learned_afresh_and_a_deleted_one_is_gone(run, state):
    run(feed(50))
    assert state("reset", "s1").status == state("delete", "s2").status == 0
    assert "s2" not in state("list").out
    later, afresh = run(feed(20, start=50)), run(feed(20, start=50), state="b.state")
    assert len(later) == len(afresh)
    assert {record["stream"] for record in later if record not in afresh} == {"s0", "s3"}


def test_a_fleet_s_device_is_deleted_and_its_sisters_go_on(run, state):
    ticks = device_ticks(devices(60))
    run(ticks[:300], "--fleet-field", "site")
    assert "is a fleet, so name one of d0, d2, d4" in state("show", "fleet/a").err
    assert state("delete", "d2").status == 0
    records = run([tick for tick in ticks[300:] if tick["stream"] != "d2"], "--fleet-field", "site")
    assert len(records) == 50 and not any(record["filled"] for record in records)


def test_files_are_merged_and_an_older_model_repeats_no_step(run, state, cli):
    run(feed(50))
    assert state("export", "backup").status == 0
    run(feed(20, start=50))
    run([tick | {"stream": "other"} for tick in feed(9, 1)], state="b.state")
    assert state("import", "backup").status == state("import", "b.state").status == 0
    assert len(state("list").out.splitlines()) == 6
    assert {record["time"] for record in run(feed(5, start=70))} == set(range(70, 75))
    assert cli("state", "import", "backup", "--state", "new.state").status == 0


def test_a_state_file_of_an_earlier_release_is_shown(cli):
    for version in 1, 2, 3:
        path = ROOT / f"tests/samples/v{version}-open.engine"
        name = cli("state", "list", "--state", path).out.splitlines()[1].split()[0]
        assert json.loads(cli("state", "show", name, "--state", path).out)["forecast"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("show s9", "has no stream 's9'"),
        ("delete nobody", "`streamfill state list` has the names"),
        ("reset s0 --series z", "'s0' has no series 'z'; it has a, b, c"),
        ("import damaged", "damaged or cut short"),
        ("import in.jsonl", "not a saved streamfill state"),
        ("import model", "a saved model, not a saved engine"),
        ("import miw.state", "saved with model miw, not auto"),
        ("import absent", "No such file"),
        ("export a.state", "would be lost"),
        ("reset", "the form is `streamfill state reset STREAM`"),
        ("delete s0 --series a", "only reset takes --series"),
        ("drop s0", "is not one of list, export"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(run, state, tmp_path, words, message):
    run(feed(9), "--model", "miw", state="miw.state")
    run(feed(9))
    before = (tmp_path / "a.state").read_bytes()
    (tmp_path / "damaged").write_bytes(before[:100] + b"x" + before[101:])
    (tmp_path / "model").write_bytes(streamfill.Auto().to_bytes())
    done = state(*words.split())
    assert (done.status, len(done.err.splitlines())) == (1, 1) and message in done.err
    assert (tmp_path / "a.state").read_bytes() == before
