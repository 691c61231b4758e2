"""Which readings are flagged, and how often."""

import numpy as np
import pytest
from scipy import stats

import streamfill
from streamfill import MIWDLM, PSPP, Auto
from streamfill._jit import entry
from streamfill._series import thresholds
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


@entry
def threshold_of(scores, tally, rate):
    for k in range(scores.size):
        thresholds.add(tally, scores[k], 1.0)
    return thresholds.fit(tally, rate)[0]


@pytest.mark.parametrize("rate", [0.01, 0.001])
@pytest.mark.parametrize(
    "errors", [stats.norm, stats.t(4), stats.laplace], ids=["normal", "t", "laplace"]
)
def test_a_threshold_is_the_quantile_of_the_scores(errors, rate):
    scores = np.abs(errors.ppf((np.arange(20_000) + 0.5) / 20_000))
    found = threshold_of(scores, np.zeros(thresholds.BINS), rate)
    assert found == pytest.approx(errors.isf(rate / 2), rel=0.04)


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
