"""Linear rules between series, told and found."""

import numpy as np
import pandas as pd
import pytest

import streamfill
from streamfill._jit import pin
from streamfill._series.rules import keeping
from streamfill._series.rules.parsing import Rule, parse

MODELS = streamfill.Auto, streamfill.MIWDLM, streamfill.PSPP


@pytest.mark.parametrize(
    ("text", "rules"),
    [
        ("total = a + b", [Rule({"total": 1, "a": -1, "b": -1}, 0, True)]),
        ("F == 1.8*C + 32", [Rule({"F": 1, "C": -1.8}, -32, True)]),
        ("a <= b <= 1e2", [Rule({"a": 1, "b": -1}, 0, False), Rule({"b": 1}, -100, False)]),
        ("CO (GT) > -`site-1` / 4", [Rule({"CO (GT)": -1, "site-1": -0.25}, 0, False)]),
        ("2nd floor - -x = 0", [Rule({"2nd floor": 1, "x": 1}, 0, True)]),
    ],
)
def test_a_rule_is_read(text, rules):
    assert parse(text) == rules


@pytest.mark.parametrize(
    "text",
    ["", "a", "a = ", "a = b +", "a * b = c", "1 / a = b", "a = b / 0", "a != b", "a = a", "1 < 2",
     "a = `b", "a = 1e999", "a = * b", "a ** 2 = b", "a=" + "b+" * 6000 + "c"],
)  # fmt: skip
def test_a_bad_rule_is_named(text):
    with pytest.raises(ValueError, match="can't be read") as error:
        streamfill.Auto(rules=[text])
    assert text[:200] in str(error.value)


def test_a_rule_that_names_no_series_is_named_and_never_run(tmp_path):
    _, seen = plant()
    with pytest.raises(ValueError, match=r"'totl', which matches no series \(did you mean 'total'"):
        streamfill.backfill(seen, rules=["totl = a + b"])
    with pytest.warns(UserWarning, match="matches no series"):
        streamfill.Auto(rules=["a = open('made', 'w')"]).fill_many(seen)


def test_an_equality_is_kept_as_gaussian_conditioning_would():
    mean, variances, slopes = np.array([1.0, 2, 9]), np.array([1.0, 4, 2]), np.array([1.0, 2, -1])
    rules = keeping.packed([(dict(enumerate(slopes)), 1.0, True)], 3)
    rules.cells[keeping.LOW], rules.cells[keeping.HIGH] = -np.inf, np.inf
    answers = np.array([[mean, variances**0.5, mean - 1, mean + 1]])
    keeping.keep_all(pin(rules), answers, variances[None], 1)
    gain = variances * slopes / (slopes**2 @ variances)
    np.testing.assert_allclose(answers[0, 0], mean - gain * (slopes @ mean + 1))


def plant(rows=400):
    random = np.random.default_rng(2)
    truth = pd.DataFrame(40 + random.normal(size=(rows, 3)).cumsum(0), columns=list("abc"))
    truth = truth.assign(hall=truth.a + truth.b, total=truth.a + truth.b + truth.c)
    return truth, truth.mask(random.random(truth.shape) < 0.2)


def worst(frame):
    return max(
        (frame.hall - frame.a - frame.b).abs().max(),
        (frame.total - frame.hall - frame.c).abs().max(),
    )


TOLD = ["hall = a + b", "total = hall + c"]


@pytest.mark.parametrize("rules", [TOLD, None])
@pytest.mark.parametrize("method", ["auto", "ffbs", "bridge"])
@pytest.mark.filterwarnings("ignore:the sampler")
def test_repairs_and_draws_add_up(method, rules):
    truth, seen = plant()
    result = streamfill.backfill(seen, method, draws=2, seed=0, rules=rules)
    assert max(map(worst, [result.mean, *result.draws])) < 1e-6
    assert result.mean[seen.notna()].equals(seen)
    known = seen.a.isna() & seen.b.notna() & seen.hall.notna()
    np.testing.assert_allclose([result.lower.a[known], result.upper.a[known]], [truth.a[known]] * 2)


@pytest.mark.parametrize("rules", [TOLD, None])
@pytest.mark.parametrize("make", MODELS)
def test_live_fills_and_forecasts_add_up_after_a_restart_too(make, rules):
    _, seen = plant()
    model = make(rules=rules, kinds="auto")
    model.fill_many(seen[:200])
    model = streamfill.from_bytes(model.to_bytes())
    assert worst(model.fill_many(seen[200:])) < 1e-6
    assert worst(pd.DataFrame([model.predict_one(), *model.forecast(10)])) < 1e-6


def test_a_rule_that_was_found_is_given_up_when_a_reading_breaks_it():
    truth, _ = plant()
    truth.loc[300:, "total"] += 5
    model = streamfill.Auto()
    model.fill_many(truth)
    step = model.predict_one()
    assert step["total"] - step["hall"] - step["c"] > 2


def test_counts_that_add_up_stay_whole():
    random = np.random.default_rng(0)
    truth = pd.DataFrame(random.poisson(3, (300, 3)), columns=list("abc"))
    seen = truth.assign(hall=truth.a + truth.b, total=truth.sum(axis=1)).mask(
        random.random((300, 5)) < 0.3
    )
    result = streamfill.backfill(seen, rules=TOLD, kinds="count", draws=3, seed=0)
    for found in (
        result.mean,
        *result.draws,
        streamfill.Auto(rules=TOLD, kinds="count").fill_many(seen)[20:],
    ):
        assert worst(found) < 1e-9
        assert ((found % 1 == 0) & (found >= 0)).all(axis=None)


def test_readings_that_break_a_rule_stay_and_are_named_but_rounding_is_no_break():
    seen = plant()[0].round(2)
    seen.loc[100, "total"] += 0.1
    seen.loc[200, "a"] = np.nan
    with pytest.warns(UserWarning, match="'c', 'hall', 'total' break a rule"):
        result = streamfill.backfill(seen, rules=TOLD, replace_suspects=True)
    assert result.mean.loc[100].equals(seen.loc[100])
    assert np.argwhere(result.suspect.to_numpy()).tolist() == [[100, 2], [100, 3], [100, 4]]
    model = streamfill.Auto(rules=TOLD)
    model.fill_many(seen)
    assert model.explain()["ignored"] == {n: {"against a rule": 1} for n in ("c", "hall", "total")}


def test_an_order_is_found_and_bounds_the_interval():
    random = np.random.default_rng(0)
    ticks = (50 + random.normal(0, 0.1, 600 * 12).cumsum()).reshape(600, 12)
    bars = pd.DataFrame({"high": ticks.max(1), "low": ticks.min(1), "close": ticks[:, -1]})
    bars.iloc[3::7] = bars.iloc[5::7, 0] = np.nan
    result = streamfill.backfill(bars, draws=5, seed=0)
    for found in result.mean, *result.draws, streamfill.Auto().fill_many(bars)[200:]:
        assert found.eval("low - 1e-9 <= close <= high + 1e-9").all()
    assert (result.lower.high >= bars.close - 1e-9)[5::7].all()


def test_series_that_merely_have_not_met_get_no_rule():
    steps = np.arange(300.0)
    table = np.c_[0.1 * steps, 28 + 0 * steps] + np.random.default_rng(0).normal(0, 0.05, (300, 2))
    model = streamfill.Auto()
    model.fill_many(table[:270])
    assert model.forecast(40)[-1][0] > 29


def test_a_tight_correlation_survives_in_the_draws():
    random = np.random.default_rng(0)
    level = np.exp(np.convolve(random.normal(size=2019), np.ones(20) / 8, "valid"))
    truth = np.c_[level, 5 - 3 * level] + random.normal(0, 0.005, (2000, 2))
    gaps = np.arange(2000) % 100 > 80
    draws = np.array(
        streamfill.backfill(np.where(gaps[:, None], np.nan, truth), draws=10, seed=0).draws
    )
    assert (draws[:, gaps] @ [3, 1]).std() < 2 * (truth @ [3, 1]).std()
