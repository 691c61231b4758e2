"""Sensors that die at zero."""

import numpy as np
import pytest

import streamfill
from streamfill import Auto
from tests.series.feeds import plant

random = np.random.default_rng


@pytest.mark.parametrize("level", [100.0, 0.0])
@pytest.mark.parametrize(
    "deaths", [[(1010, 1100)], [(900, 1010)], [(1008, 1020)], [(400, 440), (1010, 1100)]]
)
@pytest.mark.parametrize("live", [True, False])
def test_a_sensor_at_zero_is_as_good_as_missing_to_its_neighbour(live, deaths, level):
    truth, errors = plant(1200, 2, level), []
    for dead in 0.0, np.nan:
        seen = truth.copy()
        seen[1000:1030, 0] = np.nan
        for start, stop in deaths:
            seen[start:stop, 1] = dead
        fills = Auto(24).fill_many(seen) if live else streamfill.backfill(seen, period=24).mean
        errors.append(np.abs(fills - truth)[1000:1030, 0].mean())
    assert errors[0] < (1.1 if level else 1.5) * errors[1]


def test_zeros_that_come_again_and_again_are_readings():
    values, model = np.tile(np.r_[0.0, 50 + np.arange(23) % 3], 30), Auto(24)
    model.fill_many(values + (values > 0) * random(2).normal(size=720))
    assert model.predict_one() < 5
