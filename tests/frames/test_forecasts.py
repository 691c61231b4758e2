"""`forecast` and `backtest` on frames."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamfill import MIWDLM, Auto, backtest, forecast, from_bytes
from streamfill._engine import forecaster
from streamfill._time.grid import Grid
from streamfill._time.stamps import Stamps
from streamfill._time.times import Span


def stores(days=210):
    """Sales that a known offer lifts by 40. The last ten days are the future."""
    random, dates = np.random.default_rng(0), pd.date_range("2026-01-05", periods=days)
    parts = []
    for store, level in {"b": 80, "a": 200}.items():
        offer = random.random(days) < 0.25
        sales = level + 15 * (dates.day_of_week == 4) + 40 * offer + random.normal(0, 1, days)
        parts.append(pd.DataFrame({"store": store, "day": dates, "sales": sales, "offer": offer}))
    whole = pd.concat(parts, ignore_index=True)
    return whole[whole["day"] < dates[-10]], whole[whole["day"] >= dates[-10]]


PAST, FUTURE = stores()
KEYS = {"time": "day", "by": "store"}


def test_it_gives_the_models_own_forecasts_under_the_tables_keys():
    found = forecast(
        PAST.drop(columns="offer").sample(frac=1), "1w", **KEYS, period="7d", level=0.8
    )
    assert list(found) == ["store", "day", "series", "mean", "std", "lower", "upper"]
    for store, rows in found.groupby("store"):
        model = Auto(7)
        model.fill_many(PAST.loc[PAST["store"] == store, "sales"].to_numpy())
        np.testing.assert_array_equal(
            rows.iloc[:, 3:], model.forecast(7, with_interval=True, level=0.8)
        )
        assert rows["day"].tolist() == FUTURE["day"].tolist()[:7]


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_regressors_ahead_come_from_a_frame_in_any_order_or_from_the_last_rows(library):
    ahead = FUTURE.drop(columns="sales")
    found = forecast(library(PAST), 10, **KEYS, x="offer", future=library(ahead[::-1]))
    assert type(found) is type(library(PAST))
    assert np.abs(found["mean"].to_numpy() - FUTURE["sales"].to_numpy()).mean() < 4
    together = forecast(library(pd.concat([PAST, ahead])), 10, **KEYS, x=["offer"])
    np.testing.assert_array_equal(together["mean"], found["mean"])


@pytest.mark.parametrize("statistic", ["median", "mean"])
def test_quantiles_are_the_ends_of_intervals(statistic):
    table = PAST.drop(columns="offer")
    found = forecast(table, 5, **KEYS, level=0.8, quantiles=[0.1, 0.5, 0.9], statistic=statistic)
    np.testing.assert_allclose(found[["0.1", "0.9"]], found[["lower", "upper"]], rtol=0.1)
    assert (np.diff(found[["0.1", "0.5", "0.9"]]) > 0).all()
    assert np.allclose(found["0.5"], found["mean"]) == (statistic == "median")


def test_a_backtest_is_the_forecast_from_each_origin():
    found = backtest(PAST, 6, 3, **KEYS, x=["offer"])
    assert len(found) == 2 * 3 * 6
    for origin, rows in found.groupby("origin"):
        seen, later = PAST[PAST["day"] <= origin], PAST[PAST["day"] > origin]
        alone = forecast(seen, 6, **KEYS, x=["offer"], future=later)
        pd.testing.assert_frame_equal(rows[list(alone)].reset_index(drop=True), alone)
        assert rows["actual"].tolist() == rows.merge(later)["sales"].tolist()


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2026-03-01", periods=31, freq="D", tz="Europe/Berlin"),
        pd.date_range("2026-03-27 22:00", periods=31, freq="h", tz="Europe/Berlin"),
        pd.date_range("2020-01-31", periods=31, freq="ME"),
        pd.date_range("2026-01-01", periods=31, freq="B").as_unit("s"),
        pd.period_range("2020Q1", periods=31, freq="Q"),
        pd.timedelta_range("0s", periods=31, freq="5s"),
        pd.Index(range(100, 255, 5)),
        pd.Index([dt.date(2026, 1, 1) + dt.timedelta(7 * week) for week in range(31)]),
    ],
    ids=lambda times: str(times.dtype),
)
def test_times_go_on_as_they_came(times):
    table = pd.DataFrame({"at": times[:27], "y": np.sin(np.arange(27))})
    assert forecast(table, 4, "at")["at"].tolist() == times[27:].tolist()


def test_an_index_names_the_streams_and_the_time_and_no_time_gives_steps():
    found = forecast(PAST.set_index(["store", "day"])["sales"], 2)
    assert found.iloc[0, :3].tolist() == ["b", FUTURE["day"].iloc[0], "sales"]
    assert forecast(pl.DataFrame({"y": [1.0, 2, 3]}), 2)["step"].to_list() == [3, 4]


def test_a_given_model_is_copied_and_goes_on_from_what_it_has_learned():
    table, model = PAST.loc[PAST["store"] == "a", ["sales"]], MIWDLM(period=7)
    model.fill_many(table[:150])
    before = model.to_bytes()
    found = forecast(table[150:], 3, model=model)
    assert model.to_bytes() == before
    np.testing.assert_array_equal(
        found["mean"], forecast(table, 3, period=7, model=MIWDLM())["mean"]
    )


def test_many_streams_go_to_other_processes_and_progress_ends_at_one(monkeypatch):
    alone, shares = forecast(PAST, 3, **KEYS), []
    monkeypatch.setattr(forecaster, "MANY_CELLS", 0)
    pd.testing.assert_frame_equal(forecast(PAST, 3, **KEYS, progress=shares.append), alone)
    assert shares == [0.5, 1.0]


def test_a_series_with_no_value_stays_empty_with_a_warning():
    with pytest.warns(UserWarning, match="no value was observed in 'gone'"):
        found = forecast(PAST.assign(gone=np.nan), 2, **KEYS)
    assert found["mean"].isna().tolist() == (found["series"] == "gone").tolist()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizon": 0}, "horizon must be from 1"),
        ({"horizon": 2.5}, "whole number"),
        ({"x": ["Offer"]}, "x names 'Offer', but the table has only"),
        ({"x": ["offer"]}, "regressor 'offer' of stream 'b' has no value at 2026-07-24"),
        ({"x": ["offer"], "future": FUTURE[:12]}, "stream 'a' has no value at 2026-07-26"),
        ({"x": ["offer"], "future": pd.concat([FUTURE] * 2)}, "two rows for one step"),
        ({"future": FUTURE}, "x must name them"),
        ({"quantiles": [90]}, "quantiles must be between 0 and 1"),
        (
            {"table": PAST.rename(columns={"store": "series"}), "by": "series"},
            "own column 'series'",
        ),
        ({"table": PAST[:0]}, "no rows"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        forecast(**{"table": PAST, "horizon": 5, **KEYS} | arguments)


def test_too_many_windows_are_refused():
    with pytest.raises(ValueError, match="stream 'b' has 200 steps, too few to test 20 windows"):
        backtest(PAST, 10, 20, **KEYS)


def test_a_model_takes_a_duration_and_regressors_as_a_frame():
    past, model = PAST[PAST["store"] == "a"].set_index("day").astype({"offer": float}), Auto()
    with pytest.raises(ValueError, match="needs a step"):
        model.forecast("3d")
    model.learn_many(past[["sales"]], past[["offer"]])
    xs = pd.DataFrame({"offer": [False, True, False]})
    found = from_bytes(model.to_bytes()).forecast("3d", xs)
    assert found == model.forecast(3, [{"offer": 0}, {"offer": 1}, {"offer": 0}])
    assert found[1]["sales"] > found[2]["sales"] + 20
    with pytest.warns(UserWarning, match="'Offer' was never learned from.*has 'offer'"):
        model.forecast(1, [{"Offer": 1}])
    with pytest.warns(UserWarning, match="learned nothing"):
        assert Auto().forecast(1) == [{}]


@pytest.mark.parametrize("model", [Auto(), MIWDLM(partial="paper")], ids=["auto", "miw"])
def test_each_of_many_streams_is_forecast_as_it_is_alone(model):
    random, parts = np.random.default_rng(0), []
    for stream in range(60):
        steps = np.arange(random.integers(3, 400))
        values = np.sin(steps[:, None] / (1 + stream % 3)) * 9 + random.normal(size=(len(steps), 2))
        values[random.random(values.shape) < 0.1] = np.nan
        parts.append(pd.DataFrame(values, columns=["a", "b"]).assign(stream=stream))
    alone = pd.concat(
        [forecast(part, 4, by="stream", model=model) for part in parts], ignore_index=True
    )
    pd.testing.assert_frame_equal(forecast(pd.concat(parts), 4, by="stream", model=model), alone)


def test_months_are_located_all_at_once_as_one_by_one():
    times = pd.date_range("1960-01-01", periods=300, freq="2111h").to_pydatetime().tolist()
    grid = Grid(Span("month", 3), times[7])
    found = np.transpose(grid.locate_all(Stamps.of(times)))
    np.testing.assert_allclose(found, list(map(grid.locate, times)))
