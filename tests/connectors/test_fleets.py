"""Files whose streams are in fleets, or have a context."""

import json

import numpy as np
import pandas as pd
import pytest

import streamfill
from tests.support import device_ticks, devices

TRUTH, SERIES, KEYS = devices(), ["power", "heat"], {"time": "step", "by": "device"}
OUT = (TRUTH["device"] == "d2") & TRUTH["step"].between(300, 339)
HIDDEN = TRUTH.assign(**{name: TRUTH[name].mask(OUT) for name in SERIES})
FLAGS = "--time-field", "step", "--fleet-field", "site"


def written(path="out.csv"):
    return pd.read_csv(path).sort_values(["step", "device"], ignore_index=True)


@pytest.mark.parametrize("order", ["step", "device"])
def test_run_and_backfill_give_what_the_library_does_in_any_order_of_rows(cli, order):
    TRUTH[~OUT].sort_values(order, kind="stable").to_csv("in.csv", index=False)
    outcome = cli("run", "in.csv", "-o", "out.csv", *FLAGS)
    assert "streams named in 'device'" in outcome.err and "fleets by 'site'" in outcome.err
    expected = streamfill.Auto().fill_many(HIDDEN, **KEYS, fleet="site")
    np.testing.assert_allclose(written()[SERIES], expected[SERIES], rtol=1e-5)
    assert cli("backfill", "in.csv", "-o", "out.csv", *FLAGS).status == 0
    expected = streamfill.backfill(HIDDEN, **KEYS, fleet="site").mean
    np.testing.assert_allclose(written()[SERIES], expected[SERIES], rtol=1e-5)
    assert pd.read_csv("out.csv")[order].is_monotonic_increasing
    assert written()["site"][~OUT].equals(TRUTH["site"][~OUT])


def test_a_lone_key_beside_a_value_names_the_devices(cli):
    HIDDEN[["step", "device", "power"]].to_csv("in.csv", index=False)
    outcome = cli("run", "in.csv", "--format", "jsonl", "--time-field", "step", "--fleet")
    assert {(record["stream"], *record["values"]) for record in outcome.records} == {
        (f"d{k}", "power") for k in range(6)
    }


def test_json_ticks_go_on_from_a_state_file(cli, tmp_path):
    ticks, records = device_ticks(TRUTH[~OUT]), []
    for part, more in (
        (ticks, ()),
        *((own, ("--state", "s")) for own in (ticks[:1200], ticks[1200:])),
    ):
        (tmp_path / "in.jsonl").write_text("\n".join(map(json.dumps, part)))
        records.append(cli("run", "in.jsonl", "--fleet-field", "site", *more).records)
    key = lambda record: (record["time"], record["stream"])  # noqa: E731
    assert sorted(records[0], key=key) == sorted(records[1] + records[2], key=key)
    assert (
        "was saved with fleet site, not True"
        in cli("run", "in.jsonl", "--fleet", "--state", "s").err
    )


def test_gaps_totals_forecasts_and_reports_are_by_device(cli, tmp_path):
    TRUTH[~OUT].query("device != 'd4' or step >= 250").to_csv("in.csv", index=False)
    more = "--gaps", "gaps.csv", "--totals", "totals.csv", "--every", "100", "--report", "a.html"
    assert cli("backfill", "in.csv", "-o", "out.csv", *FLAGS, *more).status == 0
    assert (
        pd.read_csv("gaps.csv")[["device", "start", "end"]].values.tolist()
        == [["d2", 300, 339]] * 2
    )
    assert pd.read_csv("totals.csv").query("device == 'd4'")["step"].tolist() == [
        200,
        200,
        300,
        300,
    ]
    cli("forecast", "in.csv", "-o", "ahead.csv", "--horizon", "2", *FLAGS, "--report", "b.html")
    table = pd.read_csv("in.csv")
    expected = streamfill.forecast(table, 2, **KEYS, fleet="site")
    np.testing.assert_allclose(pd.read_csv("ahead.csv")["mean"], expected["mean"], rtol=1e-5)
    assert cli("run", "in.csv", "-o", "out.csv", *FLAGS, "--report", "c.html").status == 0
    for name in "abc":
        page = (tmp_path / f"{name}.html").read_text()
        assert "d2" in page and "\x1f" not in page


def test_a_row_with_no_fleet_or_another_is_named(cli):
    table = TRUTH.copy()
    table.loc[[60, 66], "site"] = None, "b"
    table.to_csv("in.csv", index=False)
    for command in "run", "backfill":
        outcome = cli(command, "in.csv", "-o", "out.csv", *FLAGS)
        assert "line 62: the tick has no field 'site'" in outcome.err
        assert "line 68: stream 'd0' is in another fleet" in outcome.err
        assert outcome.status == 3 and len(written()) == len(TRUTH)


@pytest.mark.parametrize("fleet", [[], ["--fleet"]])
def test_the_context_is_a_regressor_in_fills_repairs_and_forecasts(cli, tmp_path, fleet):
    heat = np.random.default_rng(2).normal(20, 5, 303)
    steps = [t for t in range(300) if not 280 <= t < 290]
    ticks = [{"stream": s, "time": t, "load": 3 * heat[t]} for s in "ab" for t in steps]
    ticks += [{"stream": "weather", "time": t, "heat": value} for t, value in enumerate(heat)]
    (tmp_path / "in.jsonl").write_text("\n".join(map(json.dumps, ticks)))
    for command in "run", "backfill":
        outcome = cli(command, "in.jsonl", "--context", "weather", *fleet)
        assert "303 used as regressors by --context" in outcome.err
        loads = [r["values"]["load"] for r in outcome.records if r["stream"] == "b"]
        assert loads == pytest.approx(3 * heat[:300], abs=2)
    cli("forecast", "in.jsonl", "-o", "ahead.csv", "--horizon", "3", "--context", "weather", *fleet)
    assert pd.read_csv("ahead.csv")["mean"].tolist() == pytest.approx([*3 * heat[300:]] * 2, abs=3)
    assert "--context names 'wether'" in cli("run", "in.jsonl", "--context", "wether").err
