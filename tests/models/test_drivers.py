"""Live fills and forecasts of a series that the weather drives."""

import numpy as np

import streamfill
from streamfill._parts import muting
from tests.repair.test_regressors import building


def test_a_regressor_with_a_bend_halves_the_error_in_long_gaps():
    frame, error = building(4000)

    def fills():
        found = streamfill.Auto(24).fill_many(frame[["load"]], frame[["outside"]])
        return error(found["load"])

    with muting("drivers"):
        linear = fills()
    assert fills() < 0.5 * linear


def test_a_series_that_drives_another_is_found_and_saved():
    frame, error = building(4000)
    with muting("drivers"):
        linear = error(streamfill.Auto(24).fill_many(frame)["load"])
    whole = streamfill.Auto(24).fill_many(frame)
    assert error(whole["load"]) < 0.7 * linear

    model = streamfill.Auto(24)
    model.fill_many(frame[:3000])
    model = streamfill.from_bytes(model.to_bytes())
    np.testing.assert_array_equal(model.fill_many(frame[3000:]), whole[3000:])
    model.drop("outside")
    assert np.isfinite(model.forecast(2)[1]["load"])


def test_a_forecast_follows_both_sides_of_the_bend():
    frame, _ = building(4008)
    model = streamfill.Auto(24)
    model.fill_many(frame[["load"]], frame[["outside"]])
    cold, mild, hot = (model.forecast(8, [{"outside": t}] * 8)[-1]["load"] for t in (8, 18, 28))
    assert min(cold, hot) > mild + 10
