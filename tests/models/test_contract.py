"""What every model promises."""

import copy
import math
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from river import checks
from river.time_series.base import Forecaster

import streamfill
from tests.support import as_ticks, coverage, learn, related, with_holes

VALUES = with_holes(related(300))
VALUES[0] = [0.5, -1.0, 2.0]
TICKS = as_ticks(VALUES)


def test_passes_rivers_checks(make):
    assert isinstance(make(), Forecaster)
    checks.check_estimator(make())
    checks.check_estimator(make(period=(4, 6)))


def test_a_new_model_invents_nothing(make):
    model = make()
    model.learn_one({})
    model.learn_one({"a": None})
    assert model.series == []
    assert model.covariance.shape == (0, 0)
    assert model.predict_one() == {}
    assert model.forecast(2) == [{}, {}]
    assert model.fill_one({"a": None, "b": 2.0}) == {"b": 2.0}
    assert model.score_one({"a": 1.0}) == 0.0
    assert model.predict_joint().series == []


def test_asking_changes_nothing(make):
    asked, quiet = make(period=7), make(period=7)
    for index, tick in enumerate(TICKS):
        asked.fill_one({"a": 5.0, "new": 1.0})
        asked.score_one(tick)
        asked.fill_one(tick, with_interval=True, level=0.5)
        if index % 3:
            asked.predict_one()
        if index % 50 == 0:
            asked.forecast(3)
        asked.learn_one(tick)
        quiet.learn_one(tick)
    assert asked.to_bytes() == quiet.to_bytes()


def test_a_fill_keeps_what_was_observed(make):
    model = learn(make(), TICKS)
    fill = model.fill_one({"a": 0.1, "b": None}, with_interval=True)
    assert list(fill) == model.series == ["a", "b", "c"]
    assert fill["a"] == (0.1, 0.0, 0.1, 0.1)
    assert fill["b"].lower < fill["b"].mean < fill["b"].upper
    assert model.fill_one({"a": 0.1})["b"] == fill["b"].mean


def test_forecasts_agree_with_each_other(make):
    model = learn(make(), TICKS)
    one, joint = model.predict_one(with_interval=True), model.predict_joint()
    path = model.forecast(20, with_interval=True)
    assert path[0] == one
    assert path[19]["a"].std > one["a"].std
    assert joint.mean.tolist() == list(model.predict_one().values())
    assert np.sqrt(np.diag(joint.covariance)) == pytest.approx([i.std for i in one.values()])
    assert np.linalg.eigvalsh(joint.covariance).min() > 0
    assert np.linalg.eigvalsh(model.covariance).min() > 0


def test_a_lower_level_gives_a_narrower_interval(make):
    model = learn(make(), TICKS)
    wide, narrow = (model.predict_one(with_interval=True, level=p)["a"] for p in (0.95, 0.5))
    slack = 0.15 if isinstance(model, streamfill.Auto) else 0.05  # it learns each quantile
    assert (narrow.upper - narrow.lower) / (wide.upper - wide.lower) == pytest.approx(0.344, slack)
    with pytest.raises(ValueError, match="level"):
        model.predict_one(with_interval=True, level=95)


def test_plain_numbers_give_plain_numbers(make):
    numbers, dicts = make(), make()
    for value in VALUES[:, 0]:
        numbers.learn_one(None if math.isnan(value) else value)
        dicts.learn_one({"v": value})
    assert numbers.predict_one() == dicts.predict_one()["v"]
    assert numbers.fill_one(None) == dicts.fill_one({})["v"]
    assert numbers.fill_one(3) == 3.0
    assert numbers.forecast(2) == [step["v"] for step in dicts.forecast(2)]
    assert numbers.predict_one(with_interval=True).std > 0
    with pytest.raises(TypeError, match="dict"):
        dicts.learn_one(1.0)


def test_a_table_takes_the_same_steps_as_ticks(make):
    values = VALUES.copy()
    values[:40, 1] = np.nan
    one_by_one, expected = make(period=7), []
    for tick in as_ticks(values, range(3)):
        fill = one_by_one.fill_one(tick)
        expected.append([fill.get(column, np.nan) for column in range(3)])
        one_by_one.learn_one(tick)
    at_once = make(period=7)
    np.testing.assert_allclose(at_once.fill_many(values), expected, rtol=1e-9)
    assert at_once.to_bytes() == one_by_one.to_bytes()


@pytest.mark.parametrize("size", [1, 2, 97])
def test_chunks_with_a_save_between_them_change_nothing(make, size):
    model, parts = make(period=7), []
    for start in range(0, 120, size):
        parts.append(model.fill_many(VALUES[start : min(start + size, 120)]))
        model = streamfill.from_bytes(model.to_bytes())
    np.testing.assert_array_equal(np.vstack(parts), make(period=7).fill_many(VALUES[:120]))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_continues_on_its_own(make, duplicate):
    model = learn(make(period=7), TICKS[:100])
    before, twin = model.to_bytes(), duplicate(model)
    learn(twin, TICKS[100:])
    assert model.to_bytes() == before
    assert learn(model, TICKS[100:]).to_bytes() == twin.to_bytes()


def test_frames_come_back_as_their_own_kind(default):
    expected = default().fill_many(VALUES)
    index = pd.date_range("2026-01-01", periods=len(VALUES), freq="100ms")  # suggests no period
    frame = pd.DataFrame(VALUES, index, list("abc")).assign(site="north")
    filled = default().fill_many(frame)
    assert filled.index.equals(index)
    assert filled["site"].eq("north").all()
    assert frame["a"].isna().any()
    np.testing.assert_array_equal(filled[list("abc")], expected)
    polars = default().fill_many(pl.DataFrame(VALUES, list("abc"), nan_to_null=True))
    np.testing.assert_array_equal(polars.to_numpy(), expected)
    series = default().fill_many(frame["a"])
    assert (series.name, series.isna().sum()) == ("a", 0)
    np.testing.assert_array_equal(default().fill_many(pd.DataFrame(VALUES)), expected)


def test_a_regressor_is_used_in_any_units(default):
    random = np.random.default_rng(0)
    load = random.normal(size=600)
    values = 3 * load + 0.1 * random.normal(size=600)
    forecasts = []
    for scale, shift in (1, 0), (1e-6, 0), (1e6, 1e9):
        model = default()
        for value, x in zip(values, load * scale + shift, strict=True):
            model.learn_one({"a": value}, {"load": x})
        forecasts.append(model.predict_one({"load": 2 * scale + shift})["a"])
        path = model.forecast(2, [{"load": shift}, {"load": scale + shift}])
        assert [step["a"] for step in path] == pytest.approx([0, 3], abs=0.2)
    assert forecasts == pytest.approx([6, 6, 6], abs=0.2)
    assert forecasts == pytest.approx([forecasts[0]] * 3, abs=1e-5)
    table = default()
    table.fill_many(pd.DataFrame({"a": values}), pd.DataFrame({"load": load}))
    assert table.predict_one({"load": 2})["a"] == pytest.approx(forecasts[0])


def test_several_periods_are_learned(default):
    t = np.arange(1500)
    wave = np.sin(2 * np.pi * t / 12) + 2 * np.cos(2 * np.pi * t / 50.5)
    model = default(period=[12, 50.5])
    model.fill_many(wave[:-30] + 0.05 * np.random.default_rng(0).normal(size=1470))
    assert model.forecast(30) == pytest.approx(wave[-30:], abs=0.25)


def test_dropping_a_series_keeps_the_others(make):
    model = learn(make(), TICKS)
    before = model.predict_one()
    model.drop("b")
    assert model.predict_one() == pytest.approx({"a": before["a"], "c": before["c"]}, abs=0.3)
    with pytest.raises(KeyError, match="no series 'b'"):
        model.drop("b")
    model.drop("a", "c")
    model.learn_one({"b": 4.0})
    assert model.predict_one() == {"b": 4.0}


def test_intervals_are_honest(default):
    truth = related(6000)
    values = with_holes(truth)
    for start in range(200, 6000, 100):
        values[start : start + 25, start // 100 % 3] = np.nan
    fills = default().fill_many(values, with_interval=True)
    hidden = np.isnan(values) & (np.arange(6000) > 200)[:, None]
    assert 0.93 <= coverage(fills, truth, hidden) <= 0.97


def test_limits_are_refused_quickly(default):
    model = learn(default(), TICKS[:10])
    before = model.to_bytes()
    with pytest.raises(ValueError, match="limit"):
        model.learn_one({f"s{n}": 1.0 for n in range(50_000)})
    with pytest.raises(ValueError, match="horizon"):
        model.forecast(10**9)
    with pytest.raises(ValueError, match="period"):
        default(period=1)
    assert model.to_bytes() == before


def test_the_order_of_regressors_does_not_matter(default):
    forward, backward = default(), default()
    for tick, x in zip(TICKS[:50], as_ticks(related(50, seed=2), "uvw"), strict=True):
        forward.learn_one(tick, x)
        backward.learn_one(tick, dict(reversed(x.items())))
    assert forward.to_bytes() == backward.to_bytes()
