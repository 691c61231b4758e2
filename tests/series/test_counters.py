import numpy as np
import pytest

import streamfill
from tests.series.feeds import (
    LIVE,
    STEPS,
    baseline,
    drift,
    each_default,
    each_live,
    each_repair,
    each_way,
    gas_meter,
    last_value,
    miss,
    outages,
    without,
)
from tests.support import coverage

GAPS = outages(every=53, length=9)


@each_live
def test_live_fills_and_intervals_never_fall_below_the_last_reading(fill):
    idling = (np.diff(gas_meter(), prepend=7000) * (drift(1, 0.9) > 0.3)).cumsum()
    seen = without(idling, GAPS)
    filled = fill(seen, kinds="counter")
    assert (filled.lower >= last_value(seen)).all()
    assert (np.diff(filled.mean)[GAPS[1:]] >= 0).all()


@each_repair
def test_repairs_and_their_draws_rise_from_one_end_of_a_gap_to_the_other(fill):
    filled = fill(without(gas_meter(), GAPS), period=24)
    assert filled.kinds == {0: "counter"}
    for path in filled.mean, filled.lower, filled.upper, *filled.draws:
        assert (np.diff(path) >= 0).all()
    assert (filled.draws[0] != filled.draws[1])[GAPS].mean() > 0.8


@each_default
def test_fills_follow_the_usual_use(fill):
    truth = gas_meter()
    seen = without(truth, GAPS)
    filled = fill(seen, period=24)
    assert miss(filled.mean, truth, GAPS) < 0.7 * miss(baseline(fill)(seen), truth, GAPS)
    assert coverage(filled, truth, GAPS) > 0.88


@each_way
@pytest.mark.parametrize("top", [256, 1000])
def test_roll_overs_cost_the_other_gaps_nothing(fill, top):
    steady = gas_meter()
    rolling = steady % top
    turns = np.diff(rolling, prepend=0) < 0
    gaps = GAPS & (np.convolve(turns, np.ones(21), "same") == 0)
    errors = [
        miss(fill(without(truth, gaps), kinds="counter").mean, truth, gaps)
        for truth in (rolling, steady)
    ]
    assert errors[0] < 1.2 * errors[1]


@each_repair
def test_a_reset_inside_a_gap_is_a_jump_and_the_interval_holds_both_tracks(fill):
    steady, gap = gas_meter(), (STEPS >= 700) & (STEPS < 730)
    truth = np.where(STEPS < 712, steady, steady - steady[711])
    filled = fill(without(truth, gap), kinds="counter")
    for path in filled.mean, *filled.draws:
        assert (np.diff(path) < 0).sum() == 1
        assert ((path >= steady[699]) | (path <= truth[730]))[gap].all()
        assert path.min() >= 0
    assert coverage(filled, truth, gap) > 0.8


@each_default
def test_a_meter_that_reads_zero_for_a_moment_has_not_been_reset(fill):
    truth = gas_meter()
    clean = without(truth, GAPS)
    glitching = np.where(np.isin(STEPS, [445, 446, 870]), 0.0, clean)
    filled = fill(glitching, kinds="counter")
    assert filled.mean[870] == 0
    assert miss(filled.mean, truth, GAPS) < 1.2 * miss(fill(clean).mean, truth, GAPS)


def test_a_rise_that_turns_out_to_be_a_gauge_is_filled_as_one():
    tank, model = np.abs((STEPS + 300.0) % 600 - 300) + 0.01 * drift(0), streamfill.Auto()
    model.fill_many(tank[:280])
    assert model.explain()["kinds"] == {"y": "counter"}
    gaps = outages(every=20, length=3, start=340)[280:580]
    filled = model.fill_many(without(tank[280:580], gaps))
    assert model.explain()["kinds"] == {"y": "gauge"}
    assert (filled < last_value(without(tank[280:580], gaps)))[gaps].all()


def test_a_told_gauge_is_never_taken_for_a_counter():
    assert LIVE["Auto"](gas_meter(), kinds="gauge").kinds == {"y": "gauge"}


def test_the_papers_filters_find_kinds_only_when_asked():
    for model in "MIWDLM", "PSPP":
        assert LIVE[model](gas_meter()).kinds == {"y": "gauge"}
        assert LIVE[model](gas_meter(), kinds="auto").kinds == {"y": "counter"}


def test_forecasts_rise_at_the_usual_rate_even_across_a_skip():
    model, truth = streamfill.Auto(24), gas_meter()
    model.fill_many(truth[:1000])
    assert (np.diff([truth[999], *model.forecast(30)]) >= 0).all()
    model.skip(400)
    assert model.predict_one() - truth[999] == pytest.approx(truth[1400] - truth[999], rel=0.15)
