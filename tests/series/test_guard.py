"""No series is filled much worse than by the last value, or in a repair by a straight line."""

import numpy as np
import pytest

import streamfill
from tests.series.feeds import (
    ROWS,
    STEPS,
    baseline,
    daily,
    drift,
    each_default,
    miss,
    outages,
    rooms,
    without,
)


def harm(fill, truth, gaps, **options):
    """The error over the baseline's."""
    seen = without(truth, gaps)
    return miss(fill(seen, **options).mean, truth, gaps) / miss(baseline(fill)(seen), truth, gaps)


def walks(seed, rows=ROWS, count=4):
    return np.random.default_rng(seed).normal(size=(rows, count)).cumsum(axis=0)


def only_first(gaps, count=2):
    return gaps[:, None] & (np.arange(count) == 0)


@each_default
@pytest.mark.parametrize("rows", [15, 40, 100])
def test_in_the_first_steps(fill, rows):
    gaps = only_first(outages(every=6, length=2, start=3, rows=rows), 6)
    ratios = [harm(fill, walks(seed, rows, 6), gaps, period=12) for seed in range(12)]
    assert np.mean(ratios) < 1.08
    assert max(ratios) < 1.6


@each_default
@pytest.mark.parametrize("together", [False, True])
def test_in_outages_of_hundreds(fill, together):
    gaps = outages(every=500, length=250, start=600)[:, None] & (together | (np.arange(4) == 0))
    assert np.mean([harm(fill, walks(seed), gaps, period=24) for seed in range(6)]) < 1.1


@each_default
def test_on_a_series_that_only_switches_levels(fill):
    random = np.random.default_rng(0)
    levels = (random.normal(size=(ROWS, 3)) * (random.random((ROWS, 3)) < 0.01)).cumsum(axis=0)
    assert harm(fill, levels, only_first(outages(every=37, length=12), 3), period=24) < 1.05


@each_default
@pytest.mark.parametrize("fault", ["noise", "offset", "scale"])
def test_when_a_twin_goes_wild_inside_a_gap(fill, fault):
    truth, wild = rooms(), STEPS >= 1010
    twin = truth[wild, 1]
    noise = np.random.default_rng(0).normal(0, 15, wild.sum())
    truth[wild, 1] = {"noise": twin + noise, "offset": twin + 40, "scale": twin * 10}[fault]
    assert harm(fill, truth, only_first(outages(every=100, length=40, start=1000))) < 1.5


@each_default
def test_a_neighbour_that_was_flat_until_now_moves_nothing(fill):
    """A slope on a neighbour that has barely moved can be of any size."""
    truth = np.c_[drift(0), 1e-7 * drift(0) + np.maximum(STEPS - 1210, 0)]
    assert harm(fill, truth, only_first(outages(every=999, length=60, start=1200))) < 1.5


@each_default
def test_a_copy_of_a_column_changes_little(fill):
    truth, gaps = np.c_[rooms()[:, 0], drift(3)], outages(every=90, length=25)
    alone = harm(fill, truth, only_first(gaps))
    assert harm(fill, truth[:, [0, 1, 0]], np.c_[only_first(gaps), gaps]) < 1.15 * alone


@each_default
def test_what_has_earned_its_place_is_used_in_full(fill):
    assert harm(fill, rooms(), only_first(outages(every=400, length=200, start=700))) < 0.1


def test_explain_says_how_each_series_does_against_its_last_value():
    model = streamfill.Auto(24)
    model.fill_many(np.c_[walks(0)[:, 0], 5 * daily() + 0.1 * drift(1)])
    walk, cycle = model.explain()["baseline"].values()
    assert walk["ratio"] == pytest.approx(1, abs=0.1)
    assert (cycle["ratio"] < 0.2, cycle["trust"]) == (True, 1)
    assert list(cycle["gaps"]) == list(cycle["blackouts"])
    assert max(*cycle["gaps"].values(), *cycle["blackouts"].values()) < 0.5


def test_a_new_series_has_no_score_and_no_trust():
    model = streamfill.Auto()
    model.learn_one(1.0)
    standing = model.explain()["baseline"]["y"]
    assert (standing["ratio"], standing["trust"]) == (None, 0)
    assert set(standing["gaps"].values()) == {None}
