"""Inputs that break other tools."""

import itertools
import time

import numpy as np
import pytest

from streamfill import Auto
from streamfill._api.model import core_of
from tests.support import arrays_of, as_ticks, learn, related, with_holes

TICKS = as_ticks(related(300))


def assert_sound(model):
    forecast = model.predict_one(with_interval=True)
    for interval in forecast.values() if isinstance(forecast, dict) else [forecast]:
        assert np.isfinite(interval).all()
        assert interval.std >= 0
    assert np.isfinite(model.covariance).all()
    assert (np.diag(model.covariance) >= 0).all()


def test_all_spellings_of_missing_give_one_state(make):
    gaps = [{}, {"b": None}, {"b": np.nan}, {"b": np.float32("nan"), "never": None}]
    states = {learn(make(), [*TICKS, {"a": 1} | gap]).to_bytes() for gap in gaps}
    assert len(states) == 1


def test_a_missing_series_moves_with_a_correlated_one(default):
    model = learn(default(), TICKS)
    expected = model.predict_one()
    tick = {"a": expected["a"] + 2, "b": np.nan}
    assert model.fill_one(tick)["b"] - expected["b"] == pytest.approx(1.6, abs=0.4)
    model.learn_one(tick)
    assert model.predict_one()["b"] > expected["b"] + 0.3


def test_intervals_widen_between_rare_reports(default):
    values = related(2000, 2)
    values[np.arange(2000) % 10 > 0, 1] = np.nan
    fills = default().fill_many(values, with_interval=True)
    assert np.isfinite(fills).all()
    widths = fills.std[1000:, 1].reshape(-1, 10).mean(axis=0)
    assert (np.diff(widths) > 0).all()


def test_a_newcomer_joins_and_the_others_keep_what_they_learned(make):
    alone, joined = learn(make(), TICKS[:100]), learn(make(), TICKS[:100])
    alone.learn_one(TICKS[100])
    joined.learn_one(TICKS[100] | {"new": 1e6})
    assert joined.predict_one() == pytest.approx(alone.predict_one() | {"new": 1e6}, abs=0.03)
    np.testing.assert_allclose(joined.covariance[:3, :3], alone.covariance, rtol=1e-2)
    learn(joined, [tick | {"new": 1e6 + 50 * tick["a"]} for tick in TICKS[101:]])
    assert joined.predict_one()["new"] == pytest.approx(1e6 + 50 * TICKS[-1]["a"], abs=150)


@pytest.mark.parametrize(
    ("scale", "shift"),
    [(1e-12, 0), (1e12, 0), (1, 1e9), ([1e-12, 1, 1e12], [0, 1e9, 0]), (-3, 0)],
)
def test_units_do_not_matter(make, scale, shift):
    values = with_holes(related(400))
    plain = make(period=12).fill_many(values, with_interval=True)
    other = make(period=12).fill_many(values * scale + shift, with_interval=True)
    np.testing.assert_allclose((other.mean - shift) / scale, plain.mean, atol=1e-3, rtol=1e-4)
    np.testing.assert_allclose(other.std / np.abs(scale), plain.std, atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("period", [None, 12])
def test_degenerate_series_stay_finite(make, period):
    model = make(period=period)
    for t, tick in enumerate(TICKS):
        model.learn_one({"flat": 7, "a": tick["a"], "twin": tick["a"], "step": 5 * (t >= 50)})
        assert_sound(model)
    assert model.predict_one()["flat"] == 7
    assert model.predict_one()["step"] == pytest.approx(5, abs=0.1)
    assert np.isfinite(model.score_one({"flat": 8, "a": 0, "twin": 1}))


def test_a_twin_is_filled_from_its_twin(default):
    model = learn(default(), [{"a": t["a"], "b": t["a"]} for t in as_ticks(related(3000))])
    value = model.predict_one()["a"] + 1
    assert model.fill_one({"a": value})["b"] == pytest.approx(value, abs=0.02)


@pytest.mark.parametrize("opening", [0, 200])
def test_a_signal_is_tracked_after_a_hundred_thousand_zeros(make, opening):
    model, signal = make(), 10 * np.sin(np.arange(600) / 30)
    model.fill_many(np.r_[signal[:opening], np.zeros(100_000), signal[:-1]])
    assert_sound(model)
    assert model.predict_one() == pytest.approx(signal[-1], abs=1)


@pytest.mark.parametrize("rows", [0, 1, 2])
def test_very_few_observations(make, rows):
    model = learn(make(period=24), TICKS[:rows])
    assert_sound(model)
    assert len(model.predict_one()) == (3 if rows else 0)
    assert make().fill_many(related(5)[:rows]).shape == (rows, 3)


def test_an_empty_column_stays_empty_with_a_message(make):
    values = with_holes(related(50))
    values[:, 1] = np.nan
    with pytest.warns(UserWarning, match="no value was observed in 1"):
        filled = make().fill_many(values)
    assert np.isnan(filled[:, 1]).all()
    assert np.isfinite(filled[5:, [0, 2]]).all()


def test_a_spike_scores_high(make):
    model = learn(make(), TICKS[:-1])
    assert model.score_one(TICKS[-1]) < 4
    assert model.score_one(TICKS[-1] | {"b": TICKS[-1]["b"] + 65}) > 30


def test_a_lasting_shift_is_followed(make):
    values = related(320)
    values[300:, 0] += 100
    model = learn(make(), as_ticks(values[:312]))
    assert model.predict_one()["a"] == pytest.approx(values[312, 0], abs=6)


@pytest.mark.parametrize("bad", [np.inf, -np.inf, 1e200, 10**400, "1.5", b"1", [1], {"x": 1}, 1j])
@pytest.mark.parametrize("name", ["b", "new"])
def test_a_bad_value_is_named_and_changes_nothing(make, bad, name):
    model = learn(make(), TICKS[:20])
    before = model.to_bytes()
    for call in model.learn_one, model.fill_one, model.score_one:
        with pytest.raises((TypeError, ValueError), match=f"series '{name}'"):
            call({"a": 1.0, name: bad})
    assert model.to_bytes() == before


def test_a_bad_regressor_or_table_changes_nothing(default):
    model = learn(default(), TICKS[:20])
    before = model.to_bytes()
    with pytest.raises(ValueError, match="regressor 'load'"):
        model.learn_one({"a": 1.0, "new": 2.0}, {"load": np.inf})
    with pytest.raises(ValueError, match="row 1"):
        model.fill_many([[1, 2, 3], [1, np.inf, 3]])
    with pytest.raises(ValueError, match="text"):
        model.fill_many([["1", "2", "3"]])
    with pytest.raises(ValueError, match="2 columns"):
        model.fill_many(np.zeros((4, 2)))
    assert model.to_bytes() == before


def test_a_million_ticks_leave_the_state_its_size(default):
    # At both ends, the search for a period has all of its room.
    model, values = default(), with_holes(related(1_010_000, 2))
    model.fill_many(values[:1000])
    sizes = [array.size for array in arrays_of(core_of(model)._state)], len(model.to_bytes())
    model.fill_many(values[1000:])
    assert [array.size for array in arrays_of(core_of(model)._state)] == sizes[0]
    assert len(model.to_bytes()) == pytest.approx(sizes[1], rel=0.1)  # they are compressed
    assert_sound(model)
    assert 1 < model.predict_one(with_interval=True)[0].std < 2.5


def test_a_long_gap_neither_overflows_nor_stays_narrow(make):
    model = learn(make(), TICKS)
    model.fill_many(np.full((2000, 3), np.nan))
    assert_sound(model)
    assert 8 < model.predict_one(with_interval=True)["a"].std < 5000


def test_a_jump_of_a_billion_steps_keeps_the_phase(default):
    def wave(t):
        return 5 * np.sin(2 * np.pi * (t % 24) / 24)

    model, noise = default(period=24), 0.05 * np.random.default_rng(0).normal(size=1000)
    model.fill_many(wave(np.arange(1000)) + noise)
    start = time.monotonic()
    model.skip(10**9 + 7)
    assert time.monotonic() - start < 60  # no benchmark: stepping through would take an hour
    now = 1000 + 10**9 + 7
    assert model.predict_one() == pytest.approx(wave(now), abs=0.5)
    model.fill_many(20 + wave(now + np.arange(12)) + noise[:12])
    assert model.predict_one() == pytest.approx(20 + wave(now + 12), abs=1.5)


def test_the_first_intervals_hold(default):
    hits = []
    for walk in np.random.default_rng(0).normal(size=(200, 5)).cumsum(axis=1).tolist():
        model = learn(default(), walk[:1])
        for known, following in itertools.pairwise(walk[1:]):
            forecast = learn(model, [known]).predict_one(with_interval=True)
            hits.append(forecast.lower <= following <= forecast.upper)
    assert np.reshape(hits, (200, 3)).mean(axis=0).min() > 0.87


def test_series_with_no_noise_are_filled_to_many_digits():
    random, steps = np.random.default_rng(0), np.c_[:30_000]
    waves = np.sin(steps / [37, 101, 53.3, 211]) + 0.3 * np.cos(steps / [17, 11, 23.3, 21])
    values = np.c_[waves, waves @ random.normal(size=(4, 4))]
    hidden = random.random(values.shape) < 0.2
    misses = np.abs(Auto().fill_many(np.where(hidden, np.nan, values)) - values)
    assert misses[15_000:][hidden[15_000:]].mean() < 1e-3 * np.diff(values, axis=0).std()
