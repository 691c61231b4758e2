"""Beside the filters of `Auto`: the neighbour regression, the weights and the corrector."""

import numpy as np

from streamfill import Auto
from streamfill._api.model import core_of
from streamfill._auto.candidates import neighbour_regression
from streamfill._auto.combine.weights import POOLING
from streamfill._auto.tasks import BLACKOUT, FORECAST
from tests.models.test_auto import forecasts, noise
from tests.series.feeds import drift, miss, outages, without


def test_the_neighbour_regression_finds_the_few_series_that_one_is_made_of():
    values = np.column_stack([drift(seed, 0.9, 3000) for seed in range(25)])
    values[:, 0] = 2 * values[:, 7] - values[:, 19] + 0.05 * noise(3000)
    model = Auto()
    model.fill_many(values)
    [district] = core_of(model).districts()
    units = district.inputs.screen.unit
    slopes = district.candidates.neighbour_regression.slopes[:25, 0] * units[0] / units
    np.testing.assert_allclose(slopes, 2 * np.eye(25)[7] - np.eye(25)[19], atol=0.03)
    assert np.count_nonzero(slopes) <= neighbour_regression.CHOSEN


def test_a_weight_is_the_pooled_error_to_a_power():
    model = Auto(24)
    model.fill_many(np.column_stack([drift(seed, 0.9, 1200) for seed in range(3)]))
    model.predict_one()
    [district] = core_of(model).districts()
    found = district.weights.shares[FORECAST, 1]
    errors, combined, *_ = (own[BLACKOUT, 0, 1].astype(float) for own in district.scores)
    ratios = errors / combined + POOLING * district.weights.pooled[BLACKOUT, 0] + 0.01
    np.testing.assert_allclose(found / found.sum(), ratios**-40 / sum(ratios**-40), 1e-4)


def test_a_long_gap_follows_a_relation_of_levels_that_noise_hides_in_the_steps():
    level = 3 * drift(0, 0.995, 4000)
    truth = level[:, None] * [1, -2, 3, 1] + noise(4000, 4)
    gaps = outages(400, 150, 2000, 4000)[:, None] & (np.arange(4) == 3)
    assert miss(Auto().fill_many(without(truth, gaps)), truth, gaps) < 1.2 * miss(
        level[:, None], truth, gaps
    )


def test_a_near_copy_stays_near_its_original_for_hundreds_of_steps():
    errors = []
    for seed in range(20, 32):
        random = np.random.default_rng(seed)
        truth = random.normal(size=(2500, 1)).cumsum(axis=0) * [1, -3]
        truth[:, 1] += random.normal(0, 0.1, 2500)
        gaps = (np.arange(2500) >= 2000)[:, None] & [False, True]
        errors.append(miss(Auto().fill_many(without(truth, gaps)), truth, gaps))
    assert np.mean(errors) < 0.13  # the noise alone gives 0.08


def test_the_corrector_learns_what_no_linear_forecast_can():
    """The next value depends on the size of the last, and not on its sign."""
    values = 0.3 * noise(6000, 6)
    for t in range(1, len(values)):
        values[t] += 1 - 1.4 * np.minimum(np.abs(values[t - 1]), 1.5)
    last, truth = values[3999:-1].ravel(), values[4000:].ravel()
    linear = np.polyval(np.polyfit(last, truth, 1), last)
    ours = forecasts(Auto(), values)[4000:, 0].ravel()
    assert np.abs(ours - truth).mean() < 0.85 * np.abs(linear - truth).mean()
