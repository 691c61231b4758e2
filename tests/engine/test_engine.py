import random
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import streamfill
from streamfill import Engine, Settings
from tests.support import as_ticks, related, with_holes

NOW = 1_800_000_000


def tick(time, stream="default", **values):
    return {"stream": stream, "time": time, "values": values}


def drive(ticks, **settings):
    discards = []
    engine = Engine(Settings(**settings), on_discard=discards.append)
    records = [record for one in ticks for record in engine.push(one)] + engine.flush()
    return records, [(discard.time, discard.reason) for discard in discards]


def times(records):
    return [record.time for record in records]


def test_with_no_step_each_tick_is_answered_at_once_by_the_model():
    engine, model = Engine(Settings(model="pspp")), streamfill.PSPP()
    values = with_holes(related(50))
    values[0] = 0
    for step, values_now in enumerate(as_ticks(values)):
        fill = model.fill_one(values_now, with_interval=True)
        score = model.score_one(values_now)
        model.learn_one(values_now)
        [record] = engine.push({"values": values_now})
        assert (record.time, record.forecast_time, record.score) == (step, step + 1, score)
        assert record.values == {name: interval.mean for name, interval in fill.items()}
        assert list(record.filled) == [n for n, value in values_now.items() if np.isnan(value)]
        assert all(band["upper"] == fill[name].upper for name, band in record.filled.items())
        assert {n: f["mean"] for n, f in record.forecast.items()} == model.predict_one()


def test_a_slot_closes_as_soon_as_every_series_has_reported():
    engine = Engine(Settings(step="1m"))
    assert engine.push({"time": "2026-01-01T00:00:10Z", "series": "a", "value": 1}) == []
    assert engine.push({"time": "2026-01-01T00:00:20Z", "series": "b", "value": 2}) == []
    [first] = engine.push({"time": "2026-01-01T00:01:05Z", "series": "b", "value": 4})
    assert engine.push(tick("2026-01-01T00:01:06Z", a=None)) == []
    [second] = engine.push({"time": "2026-01-01T00:01:07Z", "series": "a", "value": 3})
    assert (first.values, second.values) == ({"a": 1, "b": 2}, {"a": 3, "b": 4})
    assert first.forecast_time == second.time == datetime(2026, 1, 1, 0, 1, tzinfo=UTC)
    assert '"time":"2026-01-01T00:01:00Z"' in second.model_dump_json()


def test_grace_waits_for_stragglers():
    ticks = [
        tick(0, a=1, b=1),
        tick(1, a=2),
        tick(2, a=3),
        tick(1, b=7),
        tick(4, a=4),
        tick(2, b=9),
    ]
    records, discards = drive(ticks, step=1, grace=1)
    assert records[1].values == {"a": 2, "b": 7}
    assert list(records[2].filled) == ["b"]
    assert discards == [(2, "late")]


def test_a_series_whose_first_tick_is_late_is_waited_for_afterwards():
    ticks = [tick(0, a=1), tick(1, a=1), tick(1, b=5), tick(2, a=1), tick(2, b=6)]
    records, discards = drive(ticks, step=1)
    assert (records[2].values, discards) == ({"a": 1, "b": 6}, [(1, "late")])


@pytest.mark.parametrize(("aggregate", "expected"), [("last", 6), ("mean", 3), ("sum", 9)])
def test_aggregates_close_only_by_time(aggregate, expected):
    ticks = [tick(0, a=0), tick(10, a=1), tick(18, a=6), tick(13, a=2), tick(20, a=0)]
    records, discards = drive(ticks, step=10, aggregate=aggregate)
    assert (records[1].values, discards) == ({"a": expected}, [])


def test_time_never_rewinds():
    engine = Engine(Settings(step=1))
    records = [record for t in (1, 2, 100, 3) for record in engine.push(tick(t, a=t))]
    assert times(records) == list(range(1, 101))
    assert engine.late == 1


@pytest.mark.parametrize("position", [0, 1, 5])
@pytest.mark.parametrize("copies", [1, 3])
def test_an_absurd_time_does_not_make_the_rest_late(position, copies):
    ticks = [tick(t, a=t) for t in range(10)]
    ticks[position:position] = [tick(10**12, a=0)] * copies
    records, discards = drive(ticks, step=1)
    assert times(records) == list(range(10))
    assert set(discards) == {(10**12, "absurd time")}


def test_a_jump_of_a_billion_steps_is_crossed_in_phase():
    def wave(t):
        return float(np.sin(2 * np.pi * (t % 24) / 24))

    steps = [*range(500), *range(10**9, 10**9 + 5)]
    records, discards = drive([tick(t, a=wave(t)) for t in steps], step=1, period=24, max_gap=10)
    assert (times(records), discards) == ([*range(510), *steps[500:]], [])
    assert records[-1].forecast["a"]["mean"] == pytest.approx(wave(10**9 + 5), abs=0.1)


def test_no_slot_is_lost_or_doubled_as_daylight_saving_ends():
    start, zone = datetime(2026, 10, 24, 22, tzinfo=UTC), ZoneInfo("Europe/Berlin")
    moments = [start + timedelta(minutes=30 * n) for n in range(12)]
    for spell in (lambda m: m.astimezone(zone)), (lambda m: m.astimezone(zone).isoformat()):
        records, discards = drive([tick(spell(m), a=1) for m in moments], step="30m")
        assert [time.astimezone(UTC) for time in times(records)] == moments
        assert not discards
    days = [datetime(2026, 10, 23 + n, tzinfo=zone).isoformat() for n in range(5)]
    records, _ = drive([tick(day, a=1) for day in days], step="1d")
    assert [time.isoformat() for time in times(records)] == days


@pytest.mark.parametrize(
    ("step", "given", "expected"),
    [
        ("1b", ["2026-01-01", "2026-01-05"], [date(2026, 1, d) for d in (1, 2, 5)]),
        ("1mo", ["2026-01-01", "2026-03-01"], [date(2026, m, 1) for m in (1, 2, 3)]),
        ("1q", ["2026-01-01", "2026-07-01"], [date(2026, m, 1) for m in (1, 4, 7)]),
        ("1s", [NOW * 1000, NOW * 1000 + 2000], [NOW * 1000 + n for n in (0, 1000, 2000)]),
        (0.1, [0.1, 0.3], [0.1, 0.2, 0.3]),
    ],
)
def test_times_come_back_in_their_own_kind(step, given, expected):
    assert times(drive([tick(time, a=1) for time in given], step=step)[0]) == expected


def test_a_silent_live_feed_gets_fills_up_to_max_gap():
    engine = Engine(Settings(step="1s", max_gap=20))
    for second in range(3):
        engine.push(tick(NOW + second, a=second), now=NOW + second + 5)  # the clocks disagree
    assert engine.advance(NOW + 8.5) == []
    assert times(engine.advance(NOW + 10.5)) == [NOW + 3, NOW + 4]
    assert times(engine.advance(NOW + 900)) == list(range(NOW + 5, NOW + 23))
    back = [engine.push(tick(NOW + second, a=1), now=NOW + second + 5) for second in (896, 897)]
    assert list(map(times, back)) == [[], [NOW + 896, NOW + 897]]


def test_replaying_old_data_never_trips_the_timer():
    engine = Engine(Settings(step="1s"))
    for second in range(3):
        engine.push(tick(NOW - 86_400 + second, a=second), now=NOW)
    assert engine.advance(NOW + 600) == []


def test_silent_series_and_idle_streams_are_dropped():
    ticks = [tick(0, a=1, b=2)] + [tick(t, a=1) for t in range(1, 8)]
    records, _ = drive(ticks, step=1, retire_after=5)
    assert ["b" in record.values for record in records] == [True] * 6 + [False] * 2
    engine = Engine(Settings(step="1s", retire_after=100))
    engine.push(tick(5, a=1), now=NOW)
    assert (engine.advance(NOW + 99), list(engine.streams)) == ([], ["default"])
    assert (times(engine.advance(NOW + 101)), engine.streams) == ([5], {})


def test_streams_do_not_touch_each_other():
    one = [tick(t, "one", a=t % 5) for t in range(30)]
    other = [tick(1000 - t, "other", a=-t) for t in range(30)]
    mixed, _ = drive([t for pair in zip(one, other, strict=True) for t in pair], step=1)
    assert [record for record in mixed if record.stream == "one"] == drive(one, step=1)[0]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (tick(NOW + 3, a=float("inf")), "series 'a' is inf"),
        (tick(NOW + 3, a="1"), "values.a"),
        (tick("soon", a=1), "'soon' is not"),
        (tick(None, a=1), "no time"),
        (tick("9999-01-01", a=1), "outside the years"),
        ({"time": NOW + 3, "value": 1}, "series"),
        (tick(NOW + 3, **{f"s{n}": 1 for n in range(6000)}), "limit"),
        (tick(NOW + 3, "third", a=1), "max_streams"),
    ],
)
def test_a_bad_tick_names_the_cause_and_changes_nothing(bad, cause):
    engine = Engine(Settings(step="1s", max_streams=2))
    for stream in "default", "second":
        engine.push(tick(NOW, stream, a=1))
    before = engine.to_bytes()
    with pytest.raises(ValueError, match=cause):
        engine.push(bad)
    assert engine.to_bytes() == before


@pytest.mark.parametrize("seed", range(6))
def test_saving_at_any_moment_changes_nothing(seed):
    chance = random.Random(seed)
    aggregate = [None, "mean", "last"][seed % 3]
    settings = Settings(step="10s", grace="15s", aggregate=aggregate, max_gap=3, retire_after=8)
    steady, reloaded, time, seen = Engine(settings), Engine(settings), NOW, []
    for _ in range(250):
        time += chance.choice([0, 1, 3, 9, 70] * 8 + [10**5])
        jitter = chance.choice([0] * 20 + [-30, 10**7])
        one = tick(time + jitter, chance.choice("xy"), **{chance.choice("abc"): chance.random()})
        one["features"] = {"load": chance.random()}
        records = steady.push(one)
        assert reloaded.push(one) == records
        reloaded = Engine.from_bytes(reloaded.to_bytes())
        seen += [(record.stream, record.time) for record in records]
    assert (reloaded.flush(), reloaded.late) == (steady.flush(), steady.late)
    assert len(set(seen)) == len(seen) > 100
    assert sorted(seen, key=lambda step: step[0]) == sorted(seen)


def test_a_model_of_ones_own_serves_each_stream():
    engine = Engine(model=streamfill.PSPP(streamfill.Trend(damping=1)))
    engine = Engine.from_bytes(engine.to_bytes())
    records = [engine.push(tick(None, a=2 * t))[0] for t in range(20)]
    assert records[-1].forecast["a"]["mean"] == pytest.approx(40, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"step": "soon"}, "duration such as"),
        ({"step": 0}, "above zero"),
        ({"period": "1d"}, "needs a step"),
        ({"step": "1d", "period": "1d"}, "from 2"),
        ({"aggregate": "sum"}, "need a step"),
        ({"steps": 1}, "steps"),
    ],
)
def test_bad_settings_name_the_cause(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Settings(**settings)


@pytest.mark.parametrize("wary", [False, True])
def test_one_fast_device_makes_the_others_late_unless_the_engine_is_wary(wary):
    engine, records = Engine(Settings(step=1), wary=wary), []
    for t in range(30):
        engine = Engine.from_bytes(engine.to_bytes())
        for name in "abc":
            time = t + 10 * (name == "c" and t == 12)
            records += engine.push({"time": time, "values": {name: float(time)}})
    records += engine.flush()
    assert [record.time for record in records] == list(range(30))
    assert engine.late == (0 if wary else 28)
    assert ("a" in records[15].filled) != wary
