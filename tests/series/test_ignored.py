"""Readings that go out as they came, but teach nothing."""

import numpy as np
import pytest

import streamfill
from streamfill._series import sentinels
from tests.series.feeds import (
    STEPS,
    drift,
    each_default,
    each_way,
    live,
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


def pegged(top, steps):
    """A load of 10% that stays at `top` for so many steps, with one gap in their middle."""
    seen = np.random.default_rng(0).normal(10, 2, (1000, 1)).round(1)
    seen[600 : 600 + steps], seen[600 + steps // 2] = top, np.nan
    return seen


@each_default
@pytest.mark.parametrize(("top", "bound"), [(99, 100), (99.9, 100), (999, 1000), (65535, 65535)])
@pytest.mark.parametrize("steps", [5, 200])
def test_a_code_within_the_given_bounds_is_a_reading(fill, top, bound, steps):
    assert "sentinel" not in fill(pegged(top, steps), bounds=(0, bound)).ignored.get(0, {})


@each_default
def test_a_bound_on_the_other_side_does_not_excuse_a_code(fill):
    assert fill(pegged(9999, 5), bounds=(0, None)).ignored == {0: {"sentinel": 4}}


@pytest.mark.parametrize("bounds", [None, (0, 100)])
def test_a_long_plateau_at_99_is_kept_and_fills_its_own_gap(bounds):
    seen = pegged(99.9, 200)
    repaired = streamfill.backfill(seen, bounds=bounds, replace_suspects=True).mean
    np.testing.assert_array_equal(repaired[600:800], 99.9)
    assert streamfill.Auto(bounds=bounds).fill_many(seen)[700] == 99.9


@each_default
def test_a_short_run_of_99_is_a_sentinel(fill):
    assert fill(pegged(99, 5)).ignored == {0: {"sentinel": 4}}


def test_a_code_that_later_readings_surround_was_a_reading():
    seen = pegged(999, 5)
    seen[800:900] = np.random.default_rng(1).normal(999, 3, (100, 1))
    assert streamfill.backfill(seen).ignored == {}


@pytest.mark.parametrize("codes", [[-999], [-999, -99, 999], [1e20, 9999], [-200], [99]])
def test_live_models_repairs_and_files_agree_on_sentinels(codes):
    seen = rooms()[:, :1]
    for place, code in enumerate(codes, 1):
        seen[300 * place :][:4] = code
    assert sorted(sentinels.find(seen[:, 0])) == sorted(codes)
    for ignored in live(streamfill.Auto, seen).ignored, streamfill.backfill(seen).ignored:
        assert ignored == {0: {"sentinel": 4 * len(codes)}}


@pytest.mark.parametrize(
    ("readings", "found"),
    [([], []), ([-9999, -9999], [-9999]), ([0, 1, 0, 1e20, 1], [1e20]), ([0, 1e-16, 1, 0, 1], [])],
)
def test_sentinels_among_a_few_values(readings, found):
    assert sentinels.find(np.array(readings, float)) == found
