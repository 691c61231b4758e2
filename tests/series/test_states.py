"""States, and values that are reported on change."""

import numpy as np
import pytest

import streamfill
from tests.series.feeds import (
    ROWS,
    STEPS,
    baseline,
    each_default,
    each_repair,
    each_way,
    gearbox,
    last_value,
    outages,
    rooms,
    without,
)
from tests.support import coverage

GAPS = outages(every=17, length=4)


@each_way
def test_fills_intervals_and_draws_are_states_that_were_seen(fill):
    filled = fill(without(gearbox(), GAPS), kinds="state")
    for table in filled.mean, filled.lower, filled.upper, *filled.draws:
        assert np.isin(table, [1, 2, 5]).all()
    assert ((filled.lower <= filled.mean) & (filled.mean <= filled.upper)).all()


@each_default
def test_a_state_is_found_and_is_wrong_no_more_often_than_its_last_value(fill):
    truth = gearbox()
    seen = without(truth, GAPS)
    filled = fill(seen)
    assert set(filled.kinds.values()) == {"state"}
    assert (filled.mean != truth).sum() <= 1.1 * (last_value(seen) != truth).sum()
    assert coverage(filled, truth, GAPS) > 0.88


@each_default
def test_a_state_is_read_off_a_neighbour_that_shows_it(fill):
    running = 1.0 * (gearbox() > 1)
    current = 12 * running + np.random.default_rng(0).normal(0, 0.3, ROWS)
    seen = np.c_[without(running, GAPS), current]
    usual = (baseline(fill)(seen[:, 0]).round() != running).sum()
    assert (fill(seen).mean[:, 0] != running).sum() < 0.7 * usual


@each_repair
def test_a_switch_does_not_pass_through_a_mode_between(fill):
    truth = np.repeat(np.tile([1.0, 5.0, 1.0, 2.0], 10), 30)
    gaps = np.convolve(np.abs(np.diff(truth, prepend=1)) == 4, np.ones(5), "same") > 0
    assert (fill(without(truth, gaps)).mean[gaps] != 2).all()


def test_a_series_that_shows_more_values_stops_being_a_state():
    model = streamfill.Auto()
    model.fill_many(gearbox()[:300])
    assert model.explain()["kinds"] == {"y": "state"}
    model.fill_many(3 + 0.1 * np.arange(10))
    assert model.explain()["kinds"] == {"y": "gauge"}


@each_way
def test_a_told_state_may_have_many_values(fill):
    codes = 10.0 * (STEPS // 25 % 20)
    assert np.isin(fill(without(codes, GAPS), kinds="state").mean, codes).all()


@each_way
def test_a_held_series_keeps_its_last_value_for_certain(fill):
    target = without(18 + gearbox(), np.diff(gearbox(), prepend=0) == 0)
    filled = fill(np.c_[target, rooms()[:, 0]], kinds={0: "held"})
    for table in filled.mean, filled.lower, filled.upper, *filled.draws:
        np.testing.assert_array_equal(table[:, 0], last_value(target))


@each_default
def test_no_series_is_taken_for_held_untold(fill):
    sparse = without(rooms()[:, 0], STEPS % 37 > 0)
    assert set(fill(sparse).kinds.values()) == {"gauge"}


@pytest.mark.parametrize("kinds", [{}, {"target": "held"}])
def test_only_a_held_series_outlives_retire_after(kinds):
    engine = streamfill.Engine(streamfill.Settings(retire_after=10, kinds=kinds))
    engine.push({"values": {"target": 21.0, "room": 0}})
    records = [engine.push({"values": {"room": t % 5}})[0] for t in range(40)]
    assert records[-1].values.get("target") == (21.0 if kinds else None)
