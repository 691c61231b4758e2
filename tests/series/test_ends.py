"""Floors and ceilings, learned or given."""

import numpy as np

import streamfill
from tests.series.feeds import (
    ROWS,
    STEPS,
    daily,
    drift,
    each_default,
    each_way,
    outages,
    without,
)
from tests.support import coverage

GAPS = outages(every=41, length=14)


@each_way
def test_nothing_passes_a_floor_or_a_ceiling_that_the_series_rests_on(fill):
    battery = np.clip(55 + 50 * drift(0), 10, 100)
    filled = fill(without(battery, GAPS), kinds="auto")
    for table in filled.mean, filled.lower, filled.upper, *filled.draws:
        assert 10 <= table[GAPS].min() <= table[GAPS].max() <= 100
    assert coverage(filled, battery, GAPS) > 0.85


@each_default
def test_the_lowest_value_so_far_is_no_floor(fill):
    falling = drift(0) - 0.2 * STEPS
    seen = without(falling, STEPS >= ROWS - 10)
    assert fill(seen).lower[-1] < np.nanmin(seen)


def test_a_floor_that_is_passed_is_given_up():
    model = streamfill.Auto()
    model.fill_many(np.maximum(drift(0), 0.0) + 4)
    assert model.forecast(50, with_interval=True)[-1].lower == 4
    model.fill_many(4 - 0.05 * np.arange(40) + 0.1 * drift(1)[:40])
    assert model.forecast(20, with_interval=True)[-1].lower < 1.8


@each_default
def test_the_night_is_dark_with_a_narrow_interval(fill):
    power = 400 * np.maximum(daily(48), 0).round(9) * np.clip(0.7 + 0.2 * drift(0), 0.1, 1)
    gaps = outages(every=101, length=40, start=600)
    filled, night = fill(without(power, gaps), period=48), gaps & (daily(48) < -0.3)
    assert (filled.mean[night] == 0).all()
    assert filled.upper[night].mean() < 0.1 * filled.upper[gaps & (daily(48) > 0.5)].mean()


def test_showers_are_neither_suspect_nor_ignored():
    rain = (np.random.default_rng(0).exponential(3, ROWS) * (drift(1, 0.6) > 1.4)).round(1)
    done, model = streamfill.backfill(without(rain, GAPS)), streamfill.Auto()
    model.fill_many(rain)
    assert done.suspect.sum() <= 0.03 * (rain > 0).sum()
    assert done.ignored == model.explain()["ignored"] == {}


@each_way
def test_given_bounds_hold_from_the_first_step(fill):
    seen = without(1 + 0.4 * drift(0), STEPS % 7 > 3)
    filled = fill(seen, bounds=(0, 2.5))
    for table in filled.mean, filled.lower, filled.upper, *filled.draws:
        assert 0 <= table[np.isnan(seen)].min() <= table[np.isnan(seen)].max() <= 2.5
