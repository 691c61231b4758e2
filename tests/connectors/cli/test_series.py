"""What the commands are told of series, and what they say of them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.series.feeds import gas_meter, gearbox, outages, rooms, vane, without

ROWS = 600
GAPS = outages(every=50, length=4, start=100, rows=ROWS)
each_command = pytest.mark.parametrize("command", ["run", "backfill"])


@pytest.fixture(autouse=True)
def plant(cli):
    series = {"gas": gas_meter(), "wind": vane() % 360, "gear": gearbox(), "hall": rooms()[:, 0]}
    frame = pd.DataFrame({name: without(own[:ROWS], GAPS) for name, own in series.items()})
    frame.loc[310:314, "hall"] = -999
    frame.index = pd.date_range("2026-01-01", periods=ROWS, freq="10min", name="time")
    frame.to_csv("in.csv")
    return frame


def words(text):
    return " ".join(text.split())


@each_command
def test_the_summary_and_the_report_name_kinds_and_ignored_readings(cli, command):
    done = cli(command, "in.csv", "-o", "out.csv", "--report", "out.html")
    assert "counter: gas; angle: wind; state: gear." in words(done.err)
    assert "5 readings with a sentinel value, in hall (5)" in words(done.err)
    assert (pd.read_csv("out.csv")["hall"][310:315] == -999).all()
    assert all(word in Path("out.html").read_text() for word in ("counter", "angle", "sentinel"))


@each_command
def test_kinds_bounds_and_max_fill_as_flags(cli, command, plant):
    flags = "--kind", "hall=held", "--max-fill", "gas=30m", "--bounds", "gear=0:4"
    done = cli(command, "in.csv", "-o", "out.csv", *flags)
    out = pd.read_csv("out.csv")
    assert out["hall"][100:104].tolist() == pytest.approx([plant["hall"].iloc[99]] * 4)
    assert out["gas"][100:104].isna().tolist() == [command == "backfill"] * 3 + [True]
    assert f"out of bounds, in gear ({(plant['gear'] == 5).sum()})" in words(done.err)


def test_kinds_from_a_file_or_a_variable(cli, monkeypatch):
    Path("c.toml").write_text('kinds = { hall = "held" }\n')
    assert "held: hall" in words(cli("run", "in.csv", "--config", "c.toml").err)
    monkeypatch.setenv("STREAMFILL_KIND", "gas=gauge,gear=held")
    assert "them): angle: wind; held: gear." in words(cli("run", "in.csv").err)


@pytest.mark.parametrize("command", ["run", "backfill", "evaluate"])
def test_a_bad_kind_is_an_error_and_an_unknown_name_a_warning(cli, command):
    done = cli(command, "in.csv", "--kind", "gas=meter")
    assert (done.status, done.out) == (1, "")
    assert "'meter' is not a kind" in words(done.err)
    flags = "--kind", "Gas=counter", "--bounds", "hal=0:50", "--max-fill", "rain=3"
    said = words(cli(command, "in.csv", *flags).err)
    assert "kinds names 'Gas', which matches no series (did you mean 'gas'?)" in said
    assert "bounds names 'hal'" in said
    assert "max_fill names 'rain'" in said


def test_a_resumed_run_names_only_its_own_ignored_readings(cli, plant):
    plant[:400].to_csv("first.csv")
    plant[400:].to_csv("second.csv")
    assert "sentinel value" in words(cli("run", "first.csv", "--state", "s").err)
    said = words(cli("run", "second.csv", "--state", "s").err)
    assert "counter: gas" in said
    assert "sentinel value" not in said


def test_evaluate_imitates_the_files_gaps_and_names_the_series_that_gain_nothing(cli):
    flat = np.repeat(np.random.default_rng(0).normal(size=10), ROWS // 10)
    frame = pd.DataFrame(np.c_[rooms(rows=ROWS), flat], columns=["hall", "attic", "tariff"])
    frame["hall"] = without(frame["hall"], outages(every=70, length=15, start=30, rows=ROWS))
    frame.to_csv("in.csv", index_label="time")
    done = cli("evaluate", "in.csv", "--kind", "tariff=held", "--format", "jsonl")
    own = {r["method"]: r["series"] for r in done.records if r["pattern"] == "own gaps"}
    assert list(own["linear interpolation"]) == ["hall"]
    assert own["auto"]["hall"] < 0.5 * own["linear interpolation"]["hall"]
    assert "does not beat the last value on 1 of 3 series: tariff (1.00)." in words(done.err)
    assert "each series' error" in words(cli("evaluate", "in.csv").out)
