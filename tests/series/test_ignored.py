"""Readings that go out as they came, but teach nothing."""

import numpy as np
import pytest

import streamfill
from tests.series.feeds import (
    STEPS,
    drift,
    each_default,
    each_way,
    miss,
    outages,
    rooms,
    without,
)

GAPS = np.c_[outages(every=13, length=3), outages(every=19, length=4)]
WRONG = np.c_[outages(every=170, length=7, start=235), STEPS < 0]


def assert_ignored(fill, value, reason, **options):
    truth = rooms()
    seen = np.where(WRONG, value, without(truth, GAPS))
    filled, clean = fill(seen, **options), fill(without(seen, WRONG), **options)
    assert (filled.mean[WRONG] == value).all()
    assert filled.ignored == {0: {reason: WRONG.sum()}}
    where = GAPS & ~WRONG
    assert miss(filled.mean, truth, where) < 1.05 * miss(clean.mean, truth, where)


@each_default
@pytest.mark.parametrize("value", [-999, -9999.9, 65535, 6553.5, -32768, -127, 3.4e38, -200])
def test_runs_of_a_sentinel_are_found_untold(fill, value):
    assert_ignored(fill, value, "sentinel")


@each_way
def test_every_model_and_method_ignores_a_sentinel(fill):
    assert_ignored(fill, -999, "sentinel", kinds="auto")


@each_way
def test_a_reading_out_of_bounds_is_ignored(fill):
    assert_ignored(fill, 31.0, "out of bounds", bounds=(10, 30))


@each_default
def test_a_sentinel_may_come_first(fill):
    truth = rooms()
    seen = without(truth, GAPS)
    seen[:5, 0] = -9999
    filled = fill(seen)
    assert filled.ignored == {0: {"sentinel": 5}}
    assert miss(filled.mean, truth, GAPS) < 0.3


@each_default
def test_a_round_number_within_a_series_own_swing_is_a_reading(fill):
    pressure = (999 + 6 * drift(0)).round()
    assert (pressure == 999).any()
    assert fill(pressure).ignored == {}


@each_default
def test_a_stuck_sensor_is_named_and_lends_nothing(fill):
    truth, stuck = rooms(), (STEPS >= 900) & (STEPS < 1200)
    gaps = outages(every=30, length=10, start=930) & stuck
    seen = np.c_[without(truth[:, 0], gaps), np.where(stuck, truth[899, 1], truth[:, 1])]
    filled, silent = fill(seen), fill(without(seen, np.c_[gaps, stuck]))
    assert filled.ignored[1]["stuck"] > 280
    np.testing.assert_array_equal(filled.mean[:, 1], seen[:, 1])
    errors = [miss(each.mean[:, 0], truth[:, 0], gaps) for each in (filled, silent)]
    assert errors[0] < 1.15 * errors[1]


@each_default
def test_a_coarse_sensor_is_not_stuck(fill):
    assert fill((20 + 3 * drift(0, 0.995)).round()).ignored == {}


def test_a_sentinel_scores_high_and_is_suspect():
    seen, model = rooms()[:300], streamfill.Auto()
    model.fill_many(seen)
    assert model.score_one({0: -999, 1: seen[-1, 1]}) > 100
    seen[200:204, 0] = -999
    done = streamfill.backfill(seen, replace_suspects=True)
    assert done.suspect[200:204, 0].all()
    assert miss(done.mean, rooms()[:300], done.suspect) < 0.3
