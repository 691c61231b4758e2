"""Which readings are flagged, and how often."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import streamfill
from streamfill import MIWDLM, PSPP, Auto
from streamfill._jit import entry
from streamfill._series.anomalies import thresholds
from streamfill._series.anomalies.state import KEPT, PEAKS
from tests.support import as_ticks, correlation, learn, local_level, related, with_holes

each_model = pytest.mark.parametrize("kind", [Auto, MIWDLM, PSPP])


def flagged(model, values):
    """By row and series."""
    found = {}
    for row, tick in enumerate(as_ticks(values)):
        found |= {(row, name): own for name, own in model.anomalies_one(tick).items()}
        model.learn_one(tick)
    return found


def between(found, start, stop):
    return [(row, name) for row, name in found if start <= row < stop]


def twins(rows, seed=0):
    """Four series that swing together by far more than they differ."""
    shared = 3 * np.random.default_rng(seed).normal(size=(rows, 1))
    return shared + local_level(rows, 0.05 * np.eye(4), 0.1 * correlation(4, 0.99), seed + 1)


def threshold_after(scores, rate):
    peaks = np.zeros(PEAKS, np.float32)
    return follow_all(scores, peaks, rate), peaks


@entry
def follow_all(scores, peaks, rate):
    for k in range(scores.size):
        thresholds.follow(peaks, scores[k])
        thresholds.count(peaks, 1, rate)
    return thresholds.threshold(peaks, rate, 0, False)


def test_the_peaks_are_the_largest_scores():
    scores = np.random.default_rng(0).lognormal(size=3000)
    found, peaks = threshold_after(scores, 1e-3)
    np.testing.assert_allclose(peaks[:KEPT], np.sort(scores)[::-1][:KEPT], rtol=1e-6)
    assert found == peaks[0]


@pytest.mark.parametrize("rate", [1e-4, 1e-5, 1e-6])
@pytest.mark.parametrize("law", [stats.pareto(2), stats.pareto(5), stats.t(3)], ids=["2", "5", "t"])
def test_an_extrapolated_threshold_is_passed_at_about_the_rate(law, rate):
    samples = law.rvs((400, 1000), random_state=0)
    chances = law.sf([threshold_after(scores, rate)[0] for scores in samples])
    assert 0.1 * rate < chances.mean() < 3 * rate


@each_model
@pytest.mark.parametrize("rate", [0.01, 0.001])
@pytest.mark.parametrize("tails", [3, 100])
def test_ordinary_values_are_flagged_at_about_the_rate(kind, rate, tails):
    noise = np.random.default_rng(0).standard_t(tails, (8000, 3))
    values = with_holes(0.2 * related(8000) + noise)
    share = len(flagged(kind(anomaly_rate=rate), values)) / np.isfinite(values).sum()
    assert 0.3 * rate < share < 1.6 * rate


@each_model
def test_nothing_is_flagged_without_history(kind):
    values = related(119)
    values[[50, 110], 0] += 100
    assert not flagged(kind(), values)


@each_model
def test_a_spike_is_named_with_what_was_expected_and_asking_changes_nothing(kind):
    values = related(501)
    model, tick = learn(kind(), as_ticks(values[:500])), as_ticks(values)[500]
    before, spiked = model.to_bytes(), tick | {"b": tick["b"] + 20}
    ((name, anomaly),) = model.anomalies_one(spiked).items()
    assert (name, anomaly["value"]) == ("b", spiked["b"])
    assert anomaly["expected"] == pytest.approx(tick["b"], abs=3)
    assert anomaly["score"] > 10
    assert model.to_bytes() == before
    assert streamfill.from_bytes(before).anomalies_one(spiked) == {name: anomaly}


@each_model
def test_the_series_that_leaves_its_neighbours_is_the_one_named(kind):
    """By less than its own usual move."""
    values = twins(1000)
    values[900, 2] += 2.5
    assert between(flagged(kind(), values), 900, 904) == [(900, "c")]


@each_model
def test_a_lasting_shift_is_named_once(kind):
    values = related(1200)
    values[1000:, 0] += 25
    assert between(flagged(kind(anomaly_rate=1e-4), values), 1000, 1200) == [(1000, "a")]


def test_frequent_faults_do_not_raise_the_threshold():
    values, rows = related(8000), range(500, 8000, 200)
    values[rows, 0] += 12
    found = flagged(Auto(), values)
    assert np.mean([(row, "a") in found for row in rows[-20:]]) >= 0.95


def test_a_sensor_that_sticks_and_a_run_of_sentinels_are_each_named_once():
    values = related(900)
    values[500:600, 0], values[700:800, 1] = values[499, 0], -9999
    found = flagged(Auto(anomaly_rate=1e-5), values)
    assert [name for _, name in between(found, 500, 600)] == ["a"]
    assert between(found, 700, 800) == [(700, "b")]


def test_a_counters_reset_is_no_anomaly_but_a_leap_is():
    values = np.random.default_rng(0).poisson(50, (1000, 1)).cumsum(axis=0).astype(float)
    values[600:] -= values[599]
    values[800:] += 900
    found = flagged(Auto(anomaly_rate=1e-5), values)
    assert list(found) == [(800, "a")]
    assert found[800, "a"]["expected"] == pytest.approx(values[800, 0] - 900, abs=30)


@pytest.mark.parametrize("rate", [0, 0.5, "often", float("nan")])
def test_a_bad_rate_is_refused(rate):
    with pytest.raises(ValueError, match="anomaly_rate"):
        Auto(anomaly_rate=rate)


def run(values, **settings):
    """The engine's record for each value of one series."""
    engine = streamfill.Engine(streamfill.Settings(step=1, **settings))
    ticks = ({"time": t, "values": {"a": v}} for t, v in enumerate(values.tolist()))
    return [record for tick in ticks for record in engine.push(tick)] + engine.flush()


def latency(seed, rows=2500):
    return np.random.default_rng(seed).lognormal(-3, 0.2, rows)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rate", [1e-3, 1e-6])
@pytest.mark.parametrize("model", ["auto", "miw"])
def test_a_fault_is_active_for_as_long_as_it_lasts(model, rate, seed):
    values = latency(seed)
    values[1200:2000] *= 20
    records = run(values, model=model, anomaly_rate=rate)
    assert all(record.anomalous == ["a"] for record in records[1203:2000])
    assert np.mean([bool(record.anomalous) for record in records[2040:]]) < 10 * rate + 1e-9
    assert rate > 1e-6 or sum(bool(record.anomalies) for record in records) == 1


@pytest.mark.parametrize("seed", range(3))
def test_neither_a_freak_value_nor_an_earlier_fault_hides_the_next(seed):
    values = latency(seed, 3500)
    values[600] *= 15
    values[1500:1900] *= 20
    values[3000:] *= 20
    active = [bool(record.anomalous) for record in run(values, anomaly_rate=1e-6)]
    assert all(active[1515:1900] + active[3015:])
    assert not any(active[1930:3000])


def test_a_level_that_stays_for_good_becomes_the_usual_one():
    values = latency(0, 13_000)
    values[1000:] *= 20
    records = run(values, anomaly_rate=1e-6)
    assert (records[10_900].anomalous, records[-1].anomalous) == (["a"], [])
    assert sum(bool(record.anomalies) for record in records) == 1


def test_a_disk_that_never_moved_pages_when_it_fills_and_not_when_a_file_is_touched():
    free = np.full(900, 64e6)
    for start, size in (300, 4096), (600, 60e6):
        values = free - size * (np.arange(900) >= start) * (np.arange(900) < 800)
        active = np.flatnonzero([bool(r.anomalous) for r in run(values, anomaly_rate=1e-6)])
        assert active[:200].tolist() == ([] if size == 4096 else list(range(600, 800)))
        assert len(active) < 210


@pytest.mark.parametrize("seed", range(3))
def test_series_that_hardly_move_page_nobody(seed):
    random, shape = np.random.default_rng(seed), (1500, 6)
    tables = [
        0.01 * (random.random(shape) < 0.004).cumsum(axis=0),
        random.poisson(0.02, shape),
        1e6 + (random.integers(-40, 41, shape) * (random.random(shape) < 0.02)).cumsum(axis=0),
    ]
    model = Auto(anomaly_rate=1e-6)
    assert model.fill_many(np.hstack(tables), with_anomalies=True)[1].empty
    assert not model.explain()["ignored"]


@pytest.mark.parametrize(
    ("rest", "then", "pages"), [(0.01, 0.02, False), (3, 2, False), (1, 0, True), (3, 30, True)]
)
def test_a_first_move_pages_unless_it_is_in_the_last_digit(rest, then, pages):
    records = run(np.repeat([rest, then], [300, 20]) * 1.0, anomaly_rate=1e-6)
    assert bool(records[-1].anomalous) == pages


def test_two_counts_in_a_row_of_a_counter_that_is_hardly_used_page_nobody():
    used = np.arange(12_000) % 251 == 0
    used[11_047] = True  # just after another
    assert Auto(anomaly_rate=1e-6).fill_many(0.01 * used.cumsum(), with_anomalies=True)[1].empty


def test_a_long_job_that_comes_every_night_stops_paging():
    step = np.arange(96 * 20)
    job = (step > 400) & (step % 96 < 20)
    records = run(20 + latency(0, len(step)) + 60 * job, period=96, anomaly_rate=1e-6)
    active = np.array([bool(record.anomalous) for record in records])
    assert active[480:500].all()
    assert not active[96 * 9 :].any()


def test_that_job_pages_again_when_it_hangs_or_runs_by_day():
    step = np.arange(96 * 16)
    job = (step > 400) & (step % 96 < 10)
    job[96 * 12 + 40 : 96 * 12 + 50] = job[96 * 15 :] = True
    records = run(20 + latency(0, len(step)) + 60 * job, period=96, anomaly_rate=1e-6)
    assert records[96 * 12 + 45].anomalous == records[-1].anomalous == ["a"]
    assert not records[96 * 15 + 5].anomalous


def test_only_the_series_that_leaves_its_neighbours_is_named_time_after_time():
    random = np.random.default_rng(1)
    values = random.normal(size=(4000, 1)).cumsum(axis=0) + random.normal(0, 0.05, (4000, 4))
    values[2000::97, 2] += 1
    found = flagged(Auto(), values)
    named = [between(found, row, row + 2) == [(row, "c")] for row in range(2000, 4000, 97)]
    assert np.mean(named) >= 0.9


def test_each_anomaly_says_why():
    values = np.random.default_rng(0).normal(50, 1, (2500, 1))
    values[500], values[900:940], values[1300], values[1700:1703] = 90, values[899], 500, -999
    values[2000:] += np.c_[np.linspace(0, 150, 500)]
    found = flagged(Auto(anomaly_rate=1e-4, bounds=(None, 400)), values)
    reasons = [anomaly["reason"] for anomaly in found.values()]
    assert reasons[:4] == ["jump", "stuck", "out of bounds", "sentinel"]
    assert reasons[4] in ("drift", "high", "shift")


@each_model
def test_a_change_under_min_change_passes_in_the_series_that_it_names(kind):
    values = np.random.default_rng(0).normal(50, 0.01, (900, 2))
    values[600] += 1
    values[800] += 10
    model = kind(anomaly_rate=1e-4, min_change={"a": 5})
    assert list(flagged(model, values)) == [(600, "b"), (800, "a"), (800, "b")]
    assert streamfill.from_bytes(model.to_bytes()).min_change == {"a": 5}


@pytest.mark.parametrize("size", [-1, "big", float("nan"), {"a": float("inf")}])
def test_a_bad_min_change_is_refused(size):
    with pytest.raises(ValueError, match="min_change"):
        Auto(min_change=size)


def test_fill_many_returns_the_anomalies_that_tick_by_tick_would_give():
    values = with_holes(related(1500))
    values[[700, 1100], [0, 2]] = 60
    times = pd.date_range("2024-01-01", periods=1500, freq="h", name="when")
    frame = pd.DataFrame(values, times, list("abc"))
    filled, found = Auto(24).fill_many(frame[::-1], with_anomalies=True)
    assert filled.equals(Auto(24).fill_many(frame[::-1]))
    expected = flagged(Auto(24), values)
    assert {(700, "a"), (1100, "c")} <= expected.keys()
    assert {
        (1499 - own.pop("row"), own.pop("series")): own
        for own in found.drop(columns="when").to_dict("records")
    } == expected
    assert found["when"].tolist() == times[::-1][found["row"]].tolist()


@pytest.mark.parametrize("fleet", [False, True])
def test_the_anomalies_of_a_long_frame_name_their_streams(fleet):
    values = related(600)
    values[500, 1] += 40
    frame = pl.DataFrame(
        {"t": np.repeat(range(600), 3), "series": list("xyz") * 600, "load": values.ravel()}
    )
    model = Auto(anomaly_rate=1e-5)
    _, found = model.fill_many(frame, time="t", by="series", fleet=fleet, with_anomalies=True)
    assert found.drop("value", "expected", "score").to_dicts() == [
        {"row": 1501, "t": 500, "series_": "y", "series": "load", "reason": "jump"}
    ]


def test_a_table_with_no_anomaly_gives_an_empty_frame_with_the_same_columns():
    bands, found = Auto().fill_many(related(50), with_interval=True, with_anomalies=True)
    assert bands.mean.shape == (50, 3)
    assert (len(found), [*found]) == (0, ["row", "series", "value", "expected", "score", "reason"])


def test_busy_spells_that_keep_coming_are_learned_after_all():
    random = np.random.default_rng(0)
    busy = np.convolve(random.random(20_000) < 0.003, np.ones(20), "same") > 0
    busy[:500] = False
    values = random.normal(size=20_000) + 40 * busy
    assert 1 <= len(Auto(anomaly_rate=1e-5).fill_many(values, with_anomalies=True)[1]) <= 6
