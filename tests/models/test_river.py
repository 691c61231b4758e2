import datetime as dt
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from river import checks, evaluate, linear_model, metrics, preprocessing

import streamfill
from streamfill._api import wrappers
from tests.support import as_ticks, related, with_holes

TRUTH = related(600)
TICKS = as_ticks(with_holes(TRUTH))


@pytest.mark.parametrize("wrapper", [streamfill.Imputer, streamfill.Regressor])
def test_wrappers_pass_rivers_checks(wrapper, default):
    checks.check_estimator(wrapper(default()))
    assert isinstance(wrapper().model, streamfill.Model)


class Recorder(linear_model.LinearRegression):
    def learn_one(self, x, y):
        self.learned = x

    def predict_one(self, x):
        self.predicted = x


def test_a_pipeline_fills_alike_when_it_learns_and_when_it_predicts(default):
    last, model = Recorder(), default()
    pipeline = streamfill.Imputer(default()) | last
    for tick in [*TICKS[:50], {}, {}, {}, *TICKS[50:60]]:
        expected = model.fill_one(tick)
        model.learn_one(tick)
        pipeline.predict_one(tick)
        pipeline.learn_one(tick, 0.0)
        assert last.predicted == last.learned == expected


def test_equal_ticks_in_a_row_are_separate_steps():
    imputer, model = streamfill.Imputer(streamfill.PSPP(period=3)), streamfill.PSPP(period=3)
    for tick in [{"a": t % 3} for t in range(30)] + [{}, {}, {}]:
        assert imputer.transform_one(tick) == model.fill_one(tick)
        imputer.learn_one(tick)
        model.learn_one(tick)


def test_an_imputer_lets_a_regression_learn_from_holes(default):
    pipeline = streamfill.Imputer(default()) | preprocessing.StandardScaler()
    pipeline |= linear_model.LinearRegression()
    pairs = list(zip(TICKS, TRUTH.sum(axis=1), strict=True))
    assert evaluate.progressive_val_score(pairs, pipeline, metrics.R2()).get() > 0.8


def test_progressive_validation_scores_one_step_forecasts(default):
    regressor, ticks = streamfill.Regressor(default()), as_ticks(TRUTH)
    metric = metrics.multioutput.MicroAverage(metrics.MAE())
    score = evaluate.progressive_val_score([({}, tick) for tick in ticks], regressor, metric)
    assert 0.9 < score.get() < abs(TRUTH[1:] - TRUTH[:-1]).mean()


def test_models_are_forecasters_without_the_slow_import():
    script = """
import sys, streamfill
model = streamfill.MIWDLM()
assert "river.time_series" not in sys.modules
from river import time_series
print(*(isinstance(m, time_series.base.Forecaster) for m in (model, time_series.HoltWinters(1))))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "True"], done.stderr


def test_text_and_dates_pass_through_an_imputer_but_not_into_a_series():
    imputer, others = streamfill.Imputer(), {"room": "hall", "at": dt.date(2026, 1, 1), "tags": []}
    for tick in TICKS[:50]:
        imputer.learn_one(tick | others)
    found = imputer.transform_one({"a": None} | others)
    assert found == imputer.model.fill_one({}) | others
    with pytest.raises(TypeError, match="series 'a' is 'n/a'"):
        imputer.learn_one({"a": "n/a"})


def test_a_regressor_that_is_no_number_is_left_out_with_a_warning():
    model = streamfill.Auto()
    with pytest.warns(UserWarning, match="regressor 'month' is no number"):
        model.learn_one(1.0, {"month": dt.date(2026, 1, 1), "price": 2})
    with pytest.raises(TypeError, match="regressor 'price' is '2'"):
        model.learn_one(1.0, {"price": "2"})


def test_a_delayed_imputer_learns_each_row_once_and_gives_its_fill_again():
    imputer, model = streamfill.Imputer(delayed=True), streamfill.Auto()
    first = [imputer.transform_one(dict(tick)) for tick in TICKS]
    np.testing.assert_array_equal(
        pd.DataFrame(first)[1:], model.fill_many(pd.DataFrame(TICKS))[list(pd.DataFrame(first))][1:]
    )
    for tick, filled in list(zip(TICKS, first, strict=True))[::-7]:
        if not np.isnan([*tick.values()]).all():  # equal rows are answered in their order
            imputer.learn_one(dict(tick))
            assert imputer.transform_one(dict(tick)) == filled
    assert imputer.model.predict_one() == model.predict_one()


def test_a_delayed_imputer_forgets_the_oldest_rows_whose_labels_never_came(monkeypatch):
    monkeypatch.setattr(wrappers, "MOST_WAITING", 10)
    imputer = streamfill.Imputer(delayed=True)
    for tick in TICKS[:50]:
        imputer.transform_one(tick)
    assert sum(map(len, imputer._waiting._fills.values())) == 10


@pytest.mark.parametrize("delayed", [False, True])
def test_a_pipeline_learns_from_mini_batches(delayed):
    table, target = pd.DataFrame(TICKS)[5:], pd.Series(TRUTH[:, 0])[5:]
    imputer = streamfill.Imputer(delayed=delayed)
    pipeline = imputer | preprocessing.StandardScaler() | linear_model.LinearRegression()
    for start in range(0, len(table), 5):
        rows = slice(start, start + 5)
        if start:
            assert pipeline.predict_many(table[rows]).notna().all()
        pipeline.learn_many(table[rows], target[rows])
    alone = streamfill.Auto()
    alone.learn_many(table)
    assert imputer.model.predict_one() == alone.predict_one()
