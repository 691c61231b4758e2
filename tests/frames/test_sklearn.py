import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.utils import estimator_checks

import streamfill
from streamfill.sklearn import Imputer
from tests.support import related, with_holes

VALUES = with_holes(related(300))
each_mode = pytest.mark.parametrize("causal", [True, False])


@estimator_checks.parametrize_with_checks([Imputer(), Imputer(causal=False)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@each_mode
@pytest.mark.filterwarnings("ignore:X (does not have valid|has) feature names")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_dataframe_column_names_consistency,
    ],
)
def test_its_checks_of_names_and_outputs(causal, check):
    check("Imputer", Imputer(causal=causal))


@each_mode
@pytest.mark.parametrize("form", ["array", "pandas", "polars"])
def test_transform_goes_on_from_fit_and_changes_nothing(causal, form):
    hours = pd.date_range("2026-01-01", periods=300, freq="h")
    table = {
        "array": VALUES,
        "pandas": pd.DataFrame(VALUES, hours, list("abc")).drop(hours[250:260]),
        "polars": pl.DataFrame(VALUES, list("abc")),
    }[form]
    whole = (
        streamfill.Auto(12).fill_many(table)
        if causal
        else streamfill.backfill(table, period=12).mean
    )
    imputer = Imputer("12h" if form == "pandas" else 12, causal).fit(table[:200])
    for _ in range(2):
        np.testing.assert_allclose(imputer.transform(table[200:]), np.asarray(whole)[200:])


@each_mode
def test_the_next_step_gets_numbers(causal):
    table = VALUES.copy()
    table[:40, 0], table[40, 0], table[:, 1] = np.nan, 7.0, np.nan
    with pytest.warns(UserWarning, match="no value was observed in 1"):
        filled = Imputer(causal=causal).fit_transform(table)
    assert np.isfinite(filled).all()
    assert not causal or (filled[:40, 0] == 7).all()


HOURLY = pd.DataFrame(
    {"a": 10 * np.cos(2 * np.pi * np.arange(500) / 24), "b": 1.0},
    pd.date_range("2026", periods=500, freq="h"),
)


@each_mode
@pytest.mark.parametrize("rows", [1, 20])
def test_the_time_since_fit_is_a_gap(causal, rows):
    later = HOURLY[480 : 480 + rows].copy()
    later.iloc[0, 0] = np.nan
    found = Imputer("1d", causal).fit(HOURLY[:468]).transform(later)
    assert found[0, 0] == pytest.approx(10, abs=1)


@each_mode
def test_partial_fits_are_one_fit(causal):
    parts = Imputer(causal=causal).partial_fit(VALUES[:100]).partial_fit(VALUES[100:250])
    whole = Imputer(causal=causal).fit(VALUES[:250])
    np.testing.assert_array_equal(parts.transform(VALUES[250:]), whole.transform(VALUES[250:]))


@each_mode
def test_an_indicator_marks_the_gaps_of_the_series_that_had_some(causal):
    table = HOURLY.assign(a=HOURLY["a"].mask(np.arange(500) % 9 == 4))
    found = (
        Imputer(24, causal, add_indicator=True).set_output(transform="pandas").fit_transform(table)
    )
    assert list(found) == ["a", "b", "missingindicator_a"]
    assert found["missingindicator_a"].tolist() == table["a"].isna().tolist()
