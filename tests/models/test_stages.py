"""What comes after the experts' mixture in `Auto`: guides, stacks and the corrector."""

import numpy as np

from streamfill import Auto
from streamfill._api.model import core_of
from streamfill._auto.kernels import guides, stacking
from streamfill._auto.kernels import state as k
from tests.models.test_auto import forecasts, noise
from tests.series.feeds import drift, miss, outages, without


def test_guides_find_the_few_series_that_one_is_made_of():
    values = np.column_stack([drift(seed, 0.9, 3000) for seed in range(25)])
    values[:, 0] = 2 * values[:, 7] - values[:, 19] + 0.05 * noise(3000)
    model = Auto()
    model.fill_many(values)
    [group] = core_of(model).groups()
    slopes = group.district.ties.slopes[:25, 0] * group.series.unit[0] / group.series.unit
    np.testing.assert_allclose(slopes, 2 * np.eye(25)[7] - np.eye(25)[19], atol=0.03)
    assert np.count_nonzero(slopes) <= guides.GUIDES


def test_a_stacks_weights_solve_its_two_ridge_regressions():
    model = Auto()
    model.fill_many(np.column_stack([drift(seed, 0.9, 1201) for seed in range(3)]))
    stages = core_of(model).groups()[0].stages
    stack, j = 1200 // 2 % k.STACKS, 1200 // (2 * k.STACKS) % 3  # whose turn it just was
    sums, weights = stages.sums[:, stack].astype(float), np.zeros(k.CANDIDATES)
    for own, prior in (sums.sum(axis=0), stacking.POOLED_PRIOR), (sums[j], stacking.OWN_PRIOR):
        gram = np.triu(own[:, :-1]) + np.triu(own[:, :-1], 1).T
        weights = np.linalg.solve(gram + prior * np.eye(len(gram)), own[:, -1] + prior * weights)
    assert weights.any()
    np.testing.assert_allclose(stages.weights[j, stack], weights, atol=1e-5)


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
