"""Draws that look like the data, and expected values that add up."""

import numpy as np
import pytest

import streamfill
from streamfill._repair.options import STRATA
from streamfill._repair.windows import sliding


def kettle(rows=4800):
    """It runs for two steps at a time, in about a tenth of them, and is out for 20 in every 100."""
    random = np.random.default_rng(5)
    truth = ((random.random(rows // 2) < 0.1) * random.uniform(1, 2, rows // 2)).repeat(2)
    gaps = (np.arange(rows) + 50) % 100 < 20
    return truth, np.where(gaps, np.nan, truth), gaps


@pytest.mark.parametrize("window", [5000, 1000])
def test_bursts_are_drawn_with_their_zeros_their_sizes_and_their_sums(window, monkeypatch):
    monkeypatch.setattr(sliding, "WINDOW", window)
    truth, seen, gaps = kettle()
    draws = np.array(streamfill.backfill(seen, draws=39, seed=0).draws)[:, gaps]
    assert (draws == 0).mean() == pytest.approx((truth == 0).mean(), abs=0.04)
    assert draws.mean() == pytest.approx(truth.mean(), rel=0.2)
    assert np.isin(draws.round(9), truth.round(9)).mean() > 0.97
    sums, true = draws.reshape(39, -1, 20).sum(2), truth[gaps].reshape(-1, 20).sum(1)
    assert ((sums.min(0) <= true) & (true <= sums.max(0))).mean() > 0.9


def test_expected_values_add_up_where_medians_do_not():
    truth, seen, gaps = kettle()
    assert streamfill.backfill(seen).mean[gaps].mean() < 0.3 * truth.mean()
    result = streamfill.backfill(seen, statistic="mean")
    assert result.mean[gaps].mean() == pytest.approx(truth.mean(), rel=0.2)
    assert (result.lower <= result.mean).all()
    assert (result.mean <= result.upper).all()
    np.testing.assert_array_equal(result.mean[~gaps], truth[~gaps])


@pytest.mark.parametrize("method", ["ffbs", "bridge"])
def test_the_expected_value_of_a_normal_estimate_is_its_median(method):
    seen = np.random.default_rng(0).normal(size=300).cumsum()
    seen[100:120] = np.nan
    both = [streamfill.backfill(seen, method, seed=0, statistic=s).mean for s in ("mean", "median")]
    np.testing.assert_allclose(*both, atol=1e-9)


def test_the_strata_are_those_of_a_normal_distribution():
    sample = np.sort(np.random.default_rng(0).normal(size=len(STRATA) * 20_000))
    np.testing.assert_allclose(STRATA, sample.reshape(len(STRATA), -1).mean(axis=1), atol=0.01)


def test_skewed_draws_stay_near_the_readings():
    random = np.random.default_rng(1)
    level = np.convolve(random.normal(size=3019), np.ones(20) / 5, "valid")
    truth = np.exp(level[:, None] + random.normal(0, 0.3, (3000, 2)))
    seen = truth.copy()
    seen[np.arange(3000) % 150 > 120, 0] = np.nan
    assert np.max(streamfill.backfill(seen, draws=50, seed=0).draws) < 1.5 * truth.max()


def visitors():
    truth = np.random.default_rng(0).poisson(5 + 4 * np.sin(np.arange(900) * np.pi / 12)) * 1.0
    return np.where(np.arange(900) % 11 > 8, np.nan, truth)


def is_whole(values):
    return bool((np.asarray(values) % 1 == 0).all() and np.min(values) >= 0)


def test_a_count_is_found_and_then_only_its_draws_are_whole():
    result = streamfill.backfill(visitors(), period=24, draws=3, seed=0)
    assert result.kinds == {0: "count"}
    assert is_whole(result.draws)
    assert not is_whole(result.mean)


@pytest.mark.parametrize("statistic", ["median", "mean"])
def test_a_told_count_is_whole_but_for_its_expected_value(statistic):
    options = {"period": 24, "kinds": "count", "statistic": statistic}
    result = streamfill.backfill(visitors(), **options)
    answers = [(result.mean, result.lower, result.upper)]
    for model in streamfill.Auto(**options), streamfill.MIWDLM(**options):
        model.fill_many(visitors())
        steps = model.forecast(24, with_interval=True)
        answers.append([[getattr(s, part) for s in steps] for part in ("mean", "lower", "upper")])
        assert model.explain()["kinds"] == {"y": "count"}
    for mean, lower, upper in map(np.array, answers):
        assert is_whole([lower, upper])
        assert is_whole(mean) == (statistic == "median")
        assert ((lower <= mean) & (mean <= upper)).all()
