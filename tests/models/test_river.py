import subprocess
import sys

import pytest
from river import checks, evaluate, linear_model, metrics, preprocessing

import streamfill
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
