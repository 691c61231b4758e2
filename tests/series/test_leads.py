"""A series that follows another some steps later."""

import numpy as np
import pytest

import streamfill
from tests.series.feeds import ROWS, drift, each_default, miss, outages, without


def pipe(lag, slope=1.0):
    """Two unrelated sensors, an inlet, and an outlet that repeats it later in other units."""
    flow, noise = drift(0, 0.85, ROWS + lag), np.random.default_rng(1).normal(0, 0.05, (ROWS, 2))
    pair = (np.c_[flow[lag:], flow[:-lag]] + noise) * [1, slope]
    return np.c_[drift(2), drift(3), pair]


@each_default
@pytest.mark.parametrize(("lag", "slope"), [(5, 1.0), (17, -300.0), (40, 0.01)])
def test_the_follower_is_filled_from_its_leader(fill, lag, slope):
    truth, gaps = pipe(lag, slope), outages(50, 10, 1000)[:, None] & (np.arange(4) == 3)
    assert miss(fill(without(truth, gaps)).mean, truth, gaps) < 0.15 * abs(slope)


def test_a_repair_also_fills_the_leader_from_its_follower():
    truth, gaps = pipe(17), outages(50, 10)[:, None] & (np.arange(4) == 2)
    gaps[-30:] = False
    assert miss(streamfill.backfill(without(truth, gaps)).mean, truth, gaps) < 0.15


def test_a_forecast_follows_the_leader_for_as_long_as_it_leads():
    truth, model, errors = pipe(17), streamfill.Auto(), []
    model.fill_many(truth[:1200])
    for origin in range(1200, 1480, 20):
        errors.append([step[3] for step in model.forecast(15)] - truth[origin : origin + 15, 3])
        model.fill_many(truth[origin : origin + 20])
    assert np.abs(errors).mean() < 0.25


def test_a_leader_may_be_dropped_and_the_model_saved():
    truth, model = pipe(17), streamfill.Auto()
    model.fill_many(truth[:1000])
    copy = streamfill.from_bytes(model.to_bytes())
    assert copy.forecast(30) == model.forecast(30)
    model.drop(0, 2)
    assert abs(model.predict_one()[3] - truth[1000, 3]) < 2
