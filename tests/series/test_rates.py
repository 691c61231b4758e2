"""A series that reports less often than its neighbours."""

import numpy as np
import pytest

import streamfill
from tests.series.feeds import (
    REPAIRS,
    baseline,
    daily,
    drift,
    each_default,
    gas_meter,
    miss,
    rooms,
    without,
)
from tests.support import coverage

ROWS = 3000
STEPS = np.arange(ROWS)


def slowed(truth, every):
    seen = truth.copy()
    seen[STEPS % every > 0, 0] = np.nan
    return seen, np.isnan(seen) & (STEPS > ROWS // 3)[:, None] & (ROWS - every > STEPS)[:, None]


@each_default
@pytest.mark.parametrize("every", [2, 7, 60])
@pytest.mark.parametrize("period", [None, 72])
def test_it_borrows_from_a_fast_neighbour_with_honest_intervals(fill, every, period):
    truth = rooms(rows=ROWS) * [1.8, 1] + [32, 0]
    seen, where = slowed(truth, every)
    filled = fill(seen, period=period)
    assert miss(filled.mean, truth, where) < 0.75 * miss(baseline(fill)(seen), truth, where)
    assert coverage(filled, truth, where) > 0.88


@each_default
@pytest.mark.parametrize("every", [2, 6, 7, 60])
@pytest.mark.parametrize("period", [None, 24])
def test_an_unrelated_neighbour_or_season_does_it_no_harm(fill, every, period):
    """A rate that divides the period is the trap: most phases are then never read."""
    truth = np.c_[drift(0, 0.998, ROWS), 5 * daily(24, ROWS) + drift(1, 0.9, ROWS)]
    seen, where = slowed(truth, every)
    filled = fill(seen, period=period)
    assert miss(filled.mean, truth, where) < 1.1 * miss(baseline(fill)(seen), truth, where)
    assert coverage(filled, truth, where) > 0.85


@each_default
def test_a_meter_that_is_read_now_and_then_keeps_rising(fill):
    truth = np.c_[gas_meter(0, ROWS), drift(0, rows=ROWS)]
    seen, where = slowed(truth, 12)
    filled = fill(seen, period=24)
    assert filled.kinds[0] == "counter"
    assert (np.diff(filled.mean[:, 0])[where[1:, 0]] >= 0).all()
    assert miss(filled.mean, truth, where) < 1.05 * miss(baseline(fill)(seen), truth, where)


def test_its_rate_is_not_taken_for_a_period_and_may_change():
    truth, model = np.c_[drift(0, rows=ROWS), drift(1, rows=ROWS)], streamfill.Auto()
    model.fill_many(slowed(truth, 7)[0][:2000])
    assert model.explain()["periods"] == []
    assert [model.explain()["baseline"][j]["slow"] for j in (0, 1)] == [True, False]
    model.fill_many(truth[2000:2100])
    assert not model.explain()["baseline"][0]["slow"]


def test_a_repair_is_unsure_of_hours_that_were_never_read():
    truth = 10 * daily(24, ROWS) + drift(0, rows=ROWS)
    night = (STEPS % 24 >= 7) & (STEPS % 24 < 18)
    assert coverage(REPAIRS["auto"](without(truth, night), period=24), truth, night) > 0.8


@pytest.mark.parametrize("twin", [False, True])
def test_live_fills_of_hours_that_are_never_read_are_as_sure_as_the_neighbours_allow(twin):
    own = 10 * daily(24, ROWS) + drift(0, rows=ROWS)
    truth = np.c_[own, twin * own + 0.2 * drift(9, 0.5, ROWS)]
    night = np.c_[(STEPS % 24 >= 7) & (STEPS % 24 < 18), np.zeros(ROWS, bool)]
    filled = streamfill.Auto(24).fill_many(without(truth, night), with_interval=True)
    night[:1000] = False
    assert coverage(filled, truth, night) > 0.9
    assert (miss(filled.mean, truth, night) < 0.5) == (filled.std[night].mean() < 2) == twin
