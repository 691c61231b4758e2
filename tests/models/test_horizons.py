"""Forecasts of `Auto` for many steps ahead."""

import numpy as np
import pytest
from scipy import stats

from streamfill import Auto
from tests.series.feeds import daily, drift, gas_meter
from tests.support import as_ticks, learn, related, with_holes


def paths(values, horizon, first, every, level=0.95, **options):
    """From many origins: the forecasts [origins, steps, series, 4], and what then came."""
    model, done, found, truths = Auto(**options), 0, [], []
    for origin in range(first, len(values) - horizon, every):
        model.fill_many(values[done:origin])
        steps = model.forecast(horizon, with_interval=True, level=level)
        found.append([list(step.values()) for step in steps])
        truths.append(values[(done := origin) : origin + horizon])
    return np.array(found), np.array(truths)


def test_it_nears_the_best_forecast_of_an_autoregression_at_each_horizon():
    values = np.column_stack([drift(seed, 0.9, 6000) for seed in range(4)])
    found, truths = paths(values, 40, 3000, 13)
    best = values[2999:5959:13][: len(found), None] * 0.9 ** np.c_[1:41]
    ours, least = (np.abs(e - truths).mean(axis=(0, 2)) for e in (found[..., 0], best))
    assert (ours < 1.08 * least).all()


def test_a_random_walk_gets_its_last_value_and_a_widening_interval():
    values = np.random.default_rng(0).normal(size=(6000, 6)).cumsum(axis=0)
    found, truths = paths(values, 100, 2000, 41)
    held = values[1999:5899:41][: len(found), None]
    assert np.abs(found[..., 0] - truths).mean() < 1.04 * np.abs(held - truths).mean()
    widths = (found[..., 3] - found[..., 2]).mean(axis=(0, 2))
    np.testing.assert_allclose(widths, 2 * stats.norm.ppf(0.975) * np.sqrt(np.r_[1:101]), 0.2)


@pytest.mark.parametrize("level", [0.5, 0.8, 0.95])
def test_each_level_holds_on_each_side_at_each_horizon(level):
    noise = np.random.default_rng(1).exponential(size=(8000, 6))
    values = noise + 3 * daily(rows=8000)[:, None]
    found, truths = paths(values, 96, 4000, 17, level, period=24)
    for steps in np.s_[1:8], np.s_[8:48], np.s_[48:]:
        for outside in truths < found[..., 2], truths > found[..., 3]:
            assert outside[:, steps].mean() == pytest.approx((1 - level) / 2, abs=0.02, rel=0.2)


@pytest.mark.parametrize("slope", [0.3, -2e4])
def test_a_steady_trend_goes_on_with_its_season(slope):
    steps = np.arange(1100)
    noise = np.random.default_rng(2).normal(0, 0.5, 1100)
    values = slope * (steps + 5 * daily(12, 1100) + noise)
    model = Auto(period=12)
    model.fill_many(values[:800])
    assert np.abs(np.array(model.forecast(300)) - values[800:]).max() < 0.08 * 300 * abs(slope)


def test_a_counter_is_forecast_to_rise_at_its_usual_rate():
    values, model = gas_meter(), Auto(period=24)
    model.fill_many(values[:1400])
    path = np.array(model.forecast(100))
    assert (np.diff(path) >= 0).all()
    assert path[-1] - values[1399] == pytest.approx(values[-1] - values[1399], rel=0.15)


def test_a_long_forecast_leaves_the_model_as_it_was():
    ticks = as_ticks(with_holes(related(300, 4)))
    asked, left = Auto(period=12), Auto(period=12)
    for t, tick in enumerate(ticks):
        asked.fill_one(tick, {"x": t % 5})
        asked.forecast(20, [{"x": 9.0}] * 20)
        asked.learn_one(tick, {"x": t % 5})
        left.learn_one(tick, {"x": t % 5})
    assert asked.to_bytes() == left.to_bytes()


def test_a_regressor_that_is_known_ahead_is_used():
    x = np.random.default_rng(0).integers(0, 2, 1530).astype(float)
    values, model = 4 * x + 0.2 * drift(0, 0.5, 1530), Auto()
    model.fill_many(values[:1500], x[:1500, None])
    path = model.forecast(30, [{0: own} for own in x[1500:]])
    assert np.abs(path - values[1500:]).mean() < 0.5


def test_the_longest_horizon_stays_finite():
    last = learn(Auto(), as_ticks(related(200))).forecast(100_000, with_interval=True)[-1]
    assert np.isfinite(list(last.values())).all()


@pytest.mark.parametrize("noise", [0.0, 2.0])
@pytest.mark.parametrize("rows", [480, 2000])
def test_a_steady_fall_goes_on_thousands_of_steps_ahead(rows, noise):
    model, line = Auto(), 2500.0 - np.arange(-rows, 5000.0)
    model.learn_many(line[:rows] + np.random.default_rng(0).normal(0, noise, rows))
    last = model.forecast(5000, with_interval=True)[-1]
    assert last.mean == pytest.approx(line[-1], abs=150)
    assert last.lower < last.mean < last.upper
