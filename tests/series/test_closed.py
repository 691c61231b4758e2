"""Times at which a series is never read."""

import numpy as np
import pandas as pd
import pytest

import streamfill
from streamfill._time.closures import closed_steps


def inverter(days=15):
    sun = np.maximum(-np.cos(np.arange(48 * days) * np.pi / 24) - 0.05, 0)
    power = 3000 * sun * np.random.default_rng(0).uniform(0.6, 1, days).repeat(48)
    return np.where(sun > 0, power, np.nan), sun == 0


def test_a_sleeping_inverter_makes_no_more_than_at_dusk():
    seen, night = inverter()
    both = np.c_[seen, 0.5 * seen, np.random.default_rng(1).normal(size=len(seen)).cumsum()]
    fills = [
        streamfill.backfill(both, period=48, statistic=s).mean[:, 0] for s in ("median", "mean")
    ]
    for found in *fills, streamfill.Auto(48).fill_many(seen):
        assert found[48:][night[48:]].min() > -30
        assert found[48:][night[48:]].max() < 400


def test_skip_leaves_closed_times_empty_and_counts_them_as_nothing():
    seen, night = inverter()
    seen[500:503] = np.nan
    result = streamfill.backfill(seen, period=48, closed="skip")
    np.testing.assert_array_equal(np.isnan(result.mean), night)
    assert result.gaps().steps.tolist() == [3]
    assert result.totals(48).total[0] == pytest.approx(np.nansum(seen[:48]))
    with pytest.raises(ValueError, match="closed must be"):
        streamfill.backfill(seen, closed="drop")


def test_absent_weekends_add_nothing_to_a_total_unless_they_are_to_be_filled():
    times = pd.date_range("2026-01-05", periods=24 * 26, freq="h")
    sales = pd.Series(np.random.default_rng(0).uniform(5, 6, len(times)), times)[
        times.day_of_week < 5
    ]
    totals = streamfill.backfill(sales).totals("1w")
    np.testing.assert_allclose(totals.total, sales.resample("W").sum())
    assert not totals.estimated.any()
    assert streamfill.backfill(sales, closed="fill").totals("1w").estimated[0] == pytest.approx(
        2 / 7
    )


@pytest.mark.parametrize("seed", range(5))
def test_chance_and_a_slow_series_are_not_closed(seed):
    random, ticks = np.random.default_rng(seed), np.arange(24 * 15)
    outages = random.random(30).repeat(12) > 0.2
    for read in random.random(len(ticks)) > 0.4, outages, ticks % 6 == 0:
        assert not closed_steps(ticks, read, [24, 168]).any()
