"""An interval of any level misses as often as it says, on each side, live and in repairs."""

import functools

import numpy as np
import pytest
from scipy import stats

import streamfill
from tests.series.feeds import drift, outages, without

ROWS = 5000
NOISES = {"normal": stats.norm(), "heavy": stats.t(3), "skewed": stats.lognorm(0.7)}
GAPS = {
    "points": np.random.default_rng(0).random((ROWS, 8)) < 0.2,
    "outages": np.column_stack([outages(120, 25, 30 + 14 * j, ROWS) for j in range(8)]),
}
WAYS = {
    "live": lambda seen, level: streamfill.Auto().fill_many(seen, with_interval=True, level=level),
    "repair": lambda seen, level: streamfill.backfill(seen, level=level),
}


@functools.cache
def table(noise):
    own = NOISES[noise].rvs((ROWS, 8), random_state=1)
    return drift(0, 0.98, ROWS)[:, None] + own


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("noise", NOISES)
def test_each_side_of_each_level_is_honest(way, gaps, noise):
    truth, cells = table(noise), GAPS[gaps] & (np.c_[:ROWS] > 1500)
    few = 2 if (way, gaps) == ("live", "outages") else 1  # it learns as each of 300 outages ends
    for level, slack in (0.5, 0.04), (0.9, 0.02), (0.99, 0.005):
        found = WAYS[way](without(truth, GAPS[gaps]), level)
        for outside in truth < found.lower, truth > found.upper:
            assert outside[cells].mean() == pytest.approx((1 - level) / 2, abs=few * slack), level


@pytest.mark.parametrize("way", WAYS)
def test_a_skewed_series_gets_the_quantiles_of_its_distribution(way):
    noise, gaps = NOISES["skewed"], GAPS["points"][:, :4]
    found = WAYS[way](without(noise.rvs((ROWS, 4), random_state=2), gaps), 0.9)
    late = gaps & (np.c_[:ROWS] > 3000)
    ends = [np.median(part[late]) for part in (found.lower, found.mean, found.upper)]
    np.testing.assert_allclose(ends, noise.ppf([0.05, 0.5, 0.95]), rtol=0.12, atol=0.12)


@pytest.mark.parametrize("way", WAYS)
def test_a_higher_level_holds_a_lower_one(way):
    seen = without(table("skewed"), GAPS["outages"])[:600]
    found = [WAYS[way](seen, level) for level in (0.01, 0.3, 0.8, 0.97, 0.995, 0.999999)]
    ordered = [own.lower for own in found[::-1]] + [found[0].mean] + [own.upper for own in found]
    assert (np.diff(ordered, axis=0) >= 0).all()
