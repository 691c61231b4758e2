"""Fleets and context streams, tick by tick."""

import collections

import numpy as np
import pytest

import streamfill
from streamfill import Engine, Settings
from streamfill._engine import driver
from streamfill._engine.context import Context
from streamfill._engine.fleet_reviser import FleetReviser
from streamfill._engine.ticks import check
from tests.support import device_ticks, devices

TRUTH = devices()
OUT = (TRUTH["device"] == "d2") & TRUTH["step"].between(300, 339)
TICKS = device_ticks(TRUTH[~OUT])
FLEETS = Settings(step=1, fleet="site")


def pushed(engine, ticks):
    return [record for tick in ticks for record in engine.push(tick)]


def run(settings, ticks, **more):
    engine = Engine(settings, **more)
    return {(r.stream, r.time): r for r in pushed(engine, ticks) + engine.flush()}


@pytest.mark.parametrize("model", ["auto", "miw", "pspp"])
def test_each_device_gets_its_own_records_with_the_fills_of_the_frame(model):
    records = run(Settings(step=1, fleet="site", model=model, horizon=2), TICKS)
    kind = {"auto": streamfill.Auto, "miw": streamfill.MIWDLM, "pspp": streamfill.PSPP}[model]
    table = TRUTH.assign(power=TRUTH["power"].mask(OUT), heat=TRUTH["heat"].mask(OUT))
    expected = kind().fill_many(table, time="step", by="device", fleet="site")
    assert len(records) == len(TRUTH)
    for row, out in zip(expected.itertuples(), OUT, strict=True):
        record = records[row.device, row.step]
        assert record.values == pytest.approx({"power": row.power, "heat": row.heat})
        assert list(record.filled) == ["power", "heat"] * out
        assert record.forecast.keys() == record.ahead[1]["forecast"].keys() == {"power", "heat"}


def test_the_order_of_the_devices_within_a_step_does_not_matter():
    assert run(FLEETS, sorted(TICKS, key=lambda tick: -tick["time"])[::-1]) == run(FLEETS, TICKS)


def test_an_anomaly_and_its_score_are_one_device_s():
    ticks = device_ticks(TRUTH)
    ticks[6 * 350 + 4]["values"]["heat"] += 30
    records = run(FLEETS, ticks)
    assert list(records["d4", 350].anomalies) == ["heat"]
    assert records["d4", 350].score > 20 > 5 > records["d1", 350].score


@pytest.mark.parametrize("grace", [0, 3])
def test_a_silent_device_holds_up_the_others_for_the_grace_alone(grace):
    engine = Engine(Settings(step=1, fleet="site", grace=grace))
    delays = collections.defaultdict(set)
    for tick in TICKS:
        for record in engine.push(tick):
            delays[record.stream].add(tick["time"] - record.time)
    assert delays["d0"] >= {0} and max(delays["d0"]) == 1 + grace


def test_a_new_device_that_comes_after_its_sisters_loses_no_reading():
    records = run(FLEETS, device_ticks(TRUTH.query("device != 'd4' or step >= 100")))
    assert [step for name, step in records if name == "d4"] == list(range(100, 400))
    assert records["d4", 100].values["power"] == TRUTH["power"][604]


def test_a_late_tick_is_named_by_its_device_and_its_tag():
    discards = []
    pushed(engine := Engine(FLEETS, on_discard=discards.append), TICKS[:60])
    assert engine.push(TICKS[2], tag="mine") == []
    assert discards == [("d2", 0, "late", "mine")]


def test_a_device_has_records_from_its_first_tick_until_max_gap_after_its_last():
    ticks = device_ticks(TRUTH.query("device != 'd2' or 100 <= step < 120"))
    engine = Engine(Settings(step=1, fleet=True, max_gap=5, retire_after=50))
    with pytest.warns(UserWarning, match="'site' of a tick is not used"):
        records = pushed(engine, ticks)
    assert [record.time for record in records if record.stream == "d2"] == list(range(100, 125))
    assert len(engine.streams["fleet/all"].series) == 10


@pytest.mark.parametrize("model", ["auto", "miw"])
def test_a_split_fleet_says_so_and_goes_on_from_its_bytes(model, monkeypatch, caplog):
    monkeypatch.setattr(driver, "DENSE_SERIES", 4)
    monkeypatch.setattr(driver, "MAX_SERIES", 4)
    whole, first = Engine(Settings(step=1, fleet="site", model=model)), 6 * 310 + 2
    pushed(whole, TICKS[:first])
    assert "'fleet/a' has more than 4 series, so it is split" in caplog.text
    assert pushed(Engine.from_bytes(whole.to_bytes()), TICKS[first:]) == pushed(
        whole, TICKS[first:]
    )


@pytest.mark.parametrize(
    ("tick", "message"),
    [
        ({"stream": "d0", "time": 10, "values": {"power": 1}}, "no field 'site'"),
        ({"stream": "d0", "time": 10, "site": "b", "power": 1}, "in another fleet"),
        ({"stream": "d0", "time": 10, "site": [1], "power": 1}, "must name the tick's fleet"),
        ({"stream": "d\x1f", "time": 10, "site": "a", "power": 1}, "U.001F"),
        ({"stream": "d9", "site": "a", "power": 1}, "no time"),
    ],
)
def test_a_bad_tick_changes_nothing(tick, message):
    pushed(engine := Engine(FLEETS), TICKS[:60])
    before = engine.to_bytes()
    with pytest.raises(ValueError, match=message):
        engine.push(tick)
    assert engine.to_bytes() == before


def test_a_fleet_and_a_context_need_a_step():
    for more in {"fleet": True}, {"context": "weather"}:
        with pytest.raises(ValueError, match="needs a step"):
            Settings(**more)


@pytest.mark.parametrize("shared", [True, False])
def test_a_regressor_may_be_the_fleet_s_or_each_device_s_own(shared):
    draws = np.random.default_rng(1).normal(0, 5, len(TRUTH))
    setpoint = draws[TRUTH["step"]] if shared else draws
    truth, out = TRUTH.assign(power=TRUTH["power"] + setpoint), TRUTH["step"].between(300, 303)
    ticks = [
        tick | {"features": {"set": value}} | ({"values": {}} if gone else {})
        for tick, value, gone in zip(device_ticks(truth), setpoint, out, strict=True)
    ]
    records = run(FLEETS, ticks)
    misses = [records[r.device, r.step].values["power"] - r.power for r in truth[out].itertuples()]
    assert np.abs(misses).mean() < 2
    assert all(record.values.keys() == {"power", "heat"} for record in records.values())


HEAT = np.random.default_rng(2).normal(20, 5, 310)
WEATHER = [{"stream": "weather", "time": t, "values": {"heat": h}} for t, h in enumerate(HEAT)]


def loads(step):
    values = {} if 280 <= step < 290 else {"load": 3 * HEAT[step]}
    return [{"stream": name, "time": step, "values": values} for name in "ab"]


@pytest.mark.parametrize("fleet", [False, True])
def test_the_context_is_a_regressor_whenever_it_comes(fleet):
    settings, steps = Settings(step=1, context="weather", fleet=fleet, horizon=3), range(300)
    before = run(settings, [tick for t in steps for tick in [WEATHER[t], *loads(t)]])
    after = run(settings, [tick for t in steps for tick in [*loads(t), WEATHER[t]]])
    ahead = run(settings, WEATHER[::-1] + [tick for t in steps for tick in loads(t)])
    assert before.keys() == {(name, t) for name in "ab" for t in steps}
    for key, record in before.items():
        assert record.values == after[key].values == ahead[key].values
        assert record.values["load"] == pytest.approx(3 * HEAT[key[1]], abs=1)
    forecasts = [step["forecast"]["load"]["mean"] for step in ahead["a", 299].ahead]
    assert forecasts == pytest.approx(3 * HEAT[300:303], abs=3)


def test_a_step_waits_for_its_context_but_not_for_a_slow_or_a_dead_one():
    engine, delays = Engine(Settings(step=1, context="weather")), {}
    for t in range(60):
        for tick in [loads(t)[0], *WEATHER[t : t + (t % 10 == 0 and t < 40)]]:
            delays |= {r.time: (t - r.time, tick["stream"]) for r in engine.push(tick)}
    assert [delays[t] for t in (20, 21, 29, 30, 45)] == [
        (0, "weather"),
        (0, "a"),
        (0, "a"),
        (0, "weather"),
        (1, "a"),
    ]
    assert engine.late == 0


def test_a_revised_forecast_counts_and_is_saved():
    engine = Engine(Settings(step=1, context="weather"))
    pushed(engine, WEATHER + [tick for t in range(270) for tick in loads(t)])
    engine.push({"stream": "weather", "time": 271, "values": {"heat": 30.0}})
    (record,) = Engine.from_bytes(engine.to_bytes()).push(loads(270)[0])
    assert record.forecast["load"]["mean"] == pytest.approx(90, abs=3)


def test_an_earlier_version_of_the_context_can_be_seen():
    context, grid = Context(), streamfill._engine.settings.resolve(FLEETS).grid
    for version, (time, value) in enumerate([(1, 5.0), (2, 6.0), (1, 7.0)]):
        context.put(check({"stream": "w", "time": time, "x": value}), grid, version, oldest=0)
    seen = []
    for context.as_of in range(4):
        seen.append([context.at(("w",), grid, slot)[0].get("w.x") for slot in (1, 2)])
    assert seen == [[None, None], [5, 5], [5, 6], [7, 6]]


def test_a_fleet_s_repairs_are_each_device_s_once_and_come_from_its_sisters():
    reviser, records = FleetReviser("fleet/all", Settings(step=1, fleet=True), 200, print), []
    for k, tick in enumerate(TICKS):
        records += reviser.push(check(tick), None, None)
        if k % 500 == 0:
            reviser = FleetReviser.from_bytes(reviser.to_bytes(), print)
    reviser.owe(reviser.note_late(390, "d1"))
    records += reviser.repair()
    expected = [("d1", 390, 1), *(("d2", step, 1) for step in range(300, 340))]
    assert sorted((r["stream"], r["time"], r["revision"]) for r in records) == expected
    found = [record["values"]["power"] for record in records if record["stream"] == "d2"]
    assert found == pytest.approx(TRUTH["power"][OUT].tolist(), abs=1)
