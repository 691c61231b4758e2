"""Frames whose streams are like devices, which fill each other."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamfill
from streamfill._engine import driver
from tests.support import devices

SERIES, KEYS = ["power", "heat"], {"time": "step", "by": "device"}
TRUTH = devices()
OUT = (TRUTH["device"] == "d2") & TRUTH["step"].between(300, 339)


def hidden(out=OUT, truth=TRUTH):
    return truth.assign(**{name: truth[name].mask(out) for name in SERIES})


def error(found, out=OUT):
    return (found["power"] - TRUTH["power"])[out].abs().mean()


@pytest.mark.parametrize("fleet", [True, "site"])
def test_an_offline_device_is_filled_and_repaired_from_its_sisters(fleet):
    apart = streamfill.Auto().fill_many(hidden(), **KEYS)
    assert error(streamfill.Auto().fill_many(hidden(), **KEYS, fleet=fleet)) < error(apart) / 5
    repair = streamfill.backfill(hidden(), **KEYS, fleet=fleet)
    assert error(repair.mean) < error(streamfill.backfill(hidden(), **KEYS).mean) / 2
    assert repair.filled["power"].equals(OUT.rename("power"))
    assert repair.mean[~OUT].equals(TRUTH[~OUT])
    assert repair.kinds["d2", "heat"] == "gauge"


def test_a_grown_fleet_is_filled_as_one_wide_table_is():
    wide = hidden().pivot(index="step", columns="device", values="power")
    found = streamfill.Auto().fill_many(hidden()[["step", "device", "power"]], **KEYS, fleet=True)
    expected = streamfill.Auto().fill_many(wide)
    assert found.pivot(index="step", columns="device", values="power").equals(expected)


def test_the_order_of_the_rows_and_the_library_do_not_matter():
    expected = streamfill.Auto().fill_many(hidden(), **KEYS, fleet="site")
    backward = hidden().sort_values(["device", "step"], ascending=False)
    found = streamfill.Auto().fill_many(pl.from_pandas(backward), **KEYS, fleet="site")
    assert found["power"].to_list() == expected["power"][backward.index].tolist()


@pytest.mark.parametrize("scale", [1, 30])
def test_a_new_device_starts_from_its_sisters(scale):
    truth, new = devices(900, 8).query("site == 'a'"), "device == 'd6'"
    truth = truth.query(f"not ({new} and step < 800)").copy()
    truth.loc[truth.eval(new), SERIES] *= scale
    out = truth.eval(f"{new} and 824 <= step < 848")
    found = streamfill.Auto().fill_many(hidden(out, truth), **KEYS, fleet=True, with_interval=True)
    last = hidden(out, truth).groupby("device")["power"].ffill()
    power = truth["power"][out]
    assert (found.mean["power"] - power).abs().mean() < (last - power).abs().mean() / 3
    assert power.between(found.lower["power"][out], found.upper["power"][out]).mean() > 0.9


def test_unrelated_sisters_do_a_new_device_no_harm():
    walks = 100 + np.random.default_rng(0).normal(size=(1200, 24)).cumsum(axis=0)
    seen, out = walks.copy(), np.zeros(walks.shape, bool)
    for k in range(12):
        start = 600 + 40 * k
        seen[:start, k], out[start + 24 : start + 48, k] = np.nan, True
    wide = pd.DataFrame(np.where(out, np.nan, seen))
    long = wide.rename_axis("step").reset_index().melt("step", var_name="device")
    found = streamfill.Auto().fill_many(long, **KEYS, fleet=True)["value"].to_numpy()
    ours, last = (
        np.abs(e - walks)[out].mean() for e in (found.reshape(24, -1).T, wide.ffill().values)
    )
    assert ours < 1.1 * last


def test_options_and_rules_speak_of_each_device_s_series():
    table = hidden().assign(total=hidden()[SERIES].sum(axis=1, skipna=False))
    told = {"rules": ["total = power + heat"], "bounds": {"heat": (0, 200)}}
    for found in (
        streamfill.Auto(**told).fill_many(table, **KEYS, fleet=True),
        streamfill.backfill(table, **KEYS, fleet=True, **told).mean,
    ):
        np.testing.assert_allclose(found["total"], found[SERIES].sum(axis=1))
    short = streamfill.Auto(max_fill={"heat": 3}).fill_many(hidden(), **KEYS, fleet=True)
    assert short[SERIES].isna().sum().tolist() == [0, OUT.sum() - 3]


@pytest.mark.parametrize("shared", [True, False])
def test_a_regressor_may_be_the_fleet_s_or_each_device_s_own(shared):
    draws = np.random.default_rng(1).normal(0, 5, len(TRUTH))
    setpoint = draws[TRUTH["step"]] if shared else draws
    truth = TRUTH.assign(power=TRUTH["power"] + setpoint, setpoint=setpoint)
    out = TRUTH["step"].between(300, 303) if shared else OUT
    table = hidden(out, truth)
    live = streamfill.Auto().fill_many(
        table.drop(columns="setpoint"), table[["setpoint"]], **KEYS, fleet=True
    )
    for found in live, streamfill.backfill(table, **KEYS, fleet=True, x=["setpoint"]).mean:
        assert (found["power"] - truth["power"])[out].abs().mean() < 0.7 * np.abs(setpoint).mean()


def test_totals_and_gaps_are_each_device_s_own_from_its_first_row():
    table = hidden().query("device != 'd4' or 150 <= step < 250")
    repair = streamfill.backfill(table, **KEYS, fleet="site")
    gaps = repair.gaps()
    assert gaps[["device", "series", "start", "end"]].to_numpy().tolist() == [
        ["d2", name, 300, 339] for name in SERIES
    ]
    totals = repair.totals(100).query("series == 'power'").set_index(["device", "step"])["total"]
    own = TRUTH.loc[table.index]
    expected = own.groupby(["device", own["step"] // 100 * 100])["power"].sum()
    pd.testing.assert_series_equal(totals.sort_index(), expected, rtol=1e-3, check_names=False)


def test_an_offline_device_is_forecast_from_where_its_sisters_are():
    table = TRUTH.query("step < 390 and (device != 'd2' or step < 340)")
    found = streamfill.forecast(table, 3, **KEYS, fleet="site").query("series == 'power'")
    assert set(found["step"]) == {390, 391, 392}
    first = found.query("step == 390").set_index("device")["mean"]
    assert first["d2"] - first["d0"] == pytest.approx(20, abs=0.7)
    tested = streamfill.backtest(TRUTH, 5, 2, **KEYS, fleet=True).query("series == 'heat'")
    assert tested.merge(TRUTH, on=["device", "step"]).eval("actual == heat").sum() == 60


def test_a_forecast_takes_the_future_of_the_fleet_s_regressor():
    price = np.random.default_rng(1).normal(0, 5, 400)[TRUTH["step"]]
    table = TRUTH.assign(power=TRUTH["power"] + price, price=price)
    past, future = table.query("step < 397"), table.query("step >= 397")
    found = streamfill.forecast(past, 3, **KEYS, x=["price"], future=future, fleet=True)
    both = found.query("series == 'power'").merge(future, on=["device", "step"])
    assert (both["mean"] - both["power"]).abs().mean() < 2
    with pytest.raises(ValueError, match="'heat' differs between the devices"):
        streamfill.backtest(table, 3, **KEYS, x=["heat"], fleet=True)


def test_devices_that_report_at_their_own_seconds_share_a_step():
    seconds = 60 * TRUTH["step"] + 9 * TRUTH["device"].str[1].astype(int)
    table = hidden().assign(step=pd.to_datetime(seconds, unit="s"))
    assert error(streamfill.Auto().fill_many(table, **KEYS, fleet=True)) < 0.5


def test_a_fleet_past_the_limit_of_its_model_is_split_with_a_warning(monkeypatch):
    monkeypatch.setattr(driver, "DENSE_SERIES", 8)
    with pytest.warns(UserWarning, match="more than 8 series, so it is split"):
        assert error(streamfill.MIWDLM().fill_many(hidden(), **KEYS, fleet=True)) < 1.5


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (TRUTH, {"by": "device", "fleet": True}, "needs the `time`"),
        (TRUTH, {"time": "step", "fleet": True}, "`by` to tell its devices apart"),
        (TRUTH, KEYS | {"fleet": "place"}, "no column or index level 'place'"),
        (TRUTH.assign(site=TRUTH["step"] // 200), KEYS | {"fleet": "site"}, "in two fleets"),
        (pd.concat([TRUTH, TRUTH[:1]]), KEYS | {"fleet": True}, "'d0' fits none"),
        (np.ones((9, 2)), {"fleet": True}, "need a data frame"),
    ],
)
def test_what_can_be_no_fleet_is_refused(table, keys, message):
    with pytest.raises(ValueError, match=message):
        streamfill.backfill(table, **keys)
