import numpy as np

import streamfill
from tests.series.feeds import (
    STEPS,
    baseline,
    drift,
    each_default,
    each_way,
    outages,
    vane,
    without,
)

GAPS = outages(every=11, length=3)


def turn(degrees):
    return np.abs((degrees + 180) % 360 - 180)


@each_way
def test_fills_go_the_short_way_round_and_intervals_are_arcs(fill):
    truth = vane() % 360
    filled = fill(without(truth, GAPS), kinds="angle")
    for table in filled.mean, filled.lower, filled.upper, *filled.draws:
        assert ((table >= 0) & (table < 360)).all()
    unwrapped = baseline(fill)(without(vane(), GAPS))
    assert turn(filled.mean - truth)[GAPS].mean() < 1.1 * turn(unwrapped - truth)[GAPS].mean()
    arc = (filled.upper - filled.lower) % 360
    assert (filled.lower > filled.upper).any()
    assert ((filled.mean - filled.lower) % 360 <= arc).all()
    assert 0.88 < ((truth - filled.lower) % 360 <= arc)[GAPS].mean() < 0.995


@each_default
def test_a_shaft_that_keeps_turning_is_found_and_followed(fill):
    truth = (7 * STEPS + 3 * drift(0)) % 360
    filled = fill(without(truth, GAPS))
    assert set(filled.kinds.values()) == {"angle"}
    assert turn(filled.mean - truth)[GAPS & (STEPS > 600)].mean() < 3


@each_default
def test_a_gauge_that_merely_spans_a_turn_is_no_angle(fill):
    jumpy = np.random.default_rng(0).uniform(0, 360, len(STEPS))
    for gauge in jumpy, np.clip(180 + 100 * drift(1), 0, 360):
        assert set(fill(gauge).kinds.values()) == {"gauge"}


def test_an_interval_that_knows_nothing_is_the_whole_turn():
    model = streamfill.Auto(kinds="angle")
    model.fill_many(np.random.default_rng(0).normal(0, 40, 400).cumsum() % 360)
    far = model.forecast(200, with_interval=True)[-1]
    assert far.lower == 0
    assert 359.99 < far.upper < 360
