"""A frame with a time is filled as the array of its full grid is."""

from datetime import timedelta
from decimal import Decimal

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest

import streamfill
from streamfill._api.frames import backfill
from tests.support import related, with_holes

ROWS = 150
KEPT = np.random.default_rng(0).permutation(np.flatnonzero(np.arange(ROWS) % 31 < 26))
each_way = pytest.mark.parametrize("way", ["live", "repair"])


def fill(way, table, period=None, bounds=None, **keys):
    if way == "live":
        return streamfill.Auto(period, bounds).fill_many(table, **keys)
    return streamfill.backfill(table, period=period, bounds=bounds, **keys).mean


def grid(seed=0):
    values = np.full((ROWS, 2), np.nan)
    values[KEPT] = with_holes(related(ROWS, 2, seed))[KEPT]
    values[0] = 1.0
    return values


def frame(index, seed=0):
    return pd.DataFrame(grid(seed), index, ["a", "b"]).iloc[KEPT]


HOURS = pd.date_range("2026-05-01", periods=ROWS, freq="h", name="at")
INDEXES = {
    "hours": HOURS,
    "nanoseconds in a zone": HOURS.as_unit("ns").tz_localize("Asia/Kolkata"),
    "jittered": HOURS + pd.to_timedelta(np.random.default_rng(0).integers(-99, 99, ROWS), "s"),
    "days across daylight saving": pd.date_range("2026-02-01", periods=ROWS, tz="Europe/Oslo"),
    "weekdays": pd.bdate_range("2026-02-02", periods=ROWS),
    "ends of months": pd.date_range("2001-01-31", periods=ROWS, freq="ME"),
    "quarters": pd.period_range("1980Q1", periods=ROWS, freq="Q"),
    "elapsed": pd.timedelta_range(0, periods=ROWS, freq="250ms"),
}


@each_way
@pytest.mark.parametrize("index", INDEXES)
def test_an_index_with_absent_rows_in_any_order(way, index):
    given = frame(INDEXES[index])
    filled = fill(way, given, 9)  # with no period, the calendar would suggest one
    assert filled.index.equals(given.index)
    np.testing.assert_allclose(filled, fill(way, grid(), 9)[KEPT])


@each_way
@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
@pytest.mark.parametrize("spelling", ["times", "dates", "epochs", "steps", "text"])
def test_a_time_column(way, library, spelling):
    days = pd.date_range("2026-01-01", periods=ROWS)
    column = {
        "times": list(days.to_pydatetime()),
        "dates": list(days.date),
        "epochs": days.as_unit("ms").astype("int64").tolist(),
        "steps": list(range(0, 5 * ROWS, 5)),
        "text": days.strftime("%Y-%m-%d").tolist(),
    }[spelling]
    a, b = grid()[KEPT].T
    filled = fill(
        way, library.DataFrame({"a": a, "at": [column[k] for k in KEPT], "b": b}), 9, time="at"
    )
    assert (type(filled), list(filled.columns)) == (library.DataFrame, ["a", "at", "b"])
    np.testing.assert_allclose(filled[["a", "b"]].to_numpy(), fill(way, grid(), 9)[KEPT])


@each_way
@pytest.mark.parametrize("period", ["12h", timedelta(hours=12), np.timedelta64(720, "m"), ["12h"]])
def test_a_period_may_be_a_duration(way, period):
    np.testing.assert_allclose(fill(way, frame(HOURS), period), fill(way, grid(), 12)[KEPT])
    with pytest.raises(ValueError, match="duration"):
        fill(way, grid(), period)


@pytest.mark.parametrize("make", [streamfill.Auto, streamfill.MIWDLM, streamfill.PSPP])
def test_a_model_with_a_duration_goes_on_once_it_has_seen_times(make):
    model = streamfill.from_bytes(make(period=timedelta(hours=12)).to_bytes())
    with pytest.raises(ValueError, match="duration"):
        model.learn_one({"a": 1.0})
    model.fill_many(frame(HOURS))
    plain = make(period=12)
    plain.fill_many(frame(HOURS))
    assert streamfill.from_bytes(model.to_bytes()).predict_one() == plain.predict_one()


@each_way
@pytest.mark.parametrize("fault", ["repeats", "no time"])
def test_times_that_cannot_be_used_get_a_warning(way, fault):
    index = HOURS[np.arange(ROWS) // 2] if fault == "repeats" else HOURS.insert(3, pd.NaT)[:ROWS]
    with pytest.warns(UserWarning, match="each row counts as one step"):
        filled = fill(way, pd.DataFrame(grid(), index))
    np.testing.assert_allclose(filled, fill(way, grid()))


@each_way
def test_a_silence_of_years_is_crossed(way):
    seconds = pd.to_datetime(np.r_[:75, 10**8 : 10**8 + 75], unit="s")
    assert np.isfinite(fill(way, pd.DataFrame(grid(), seconds))).all(axis=None)


@each_way
def test_daylight_saving_moves_the_day(way):
    def error(zone):
        times = pd.date_range("2026-03-01", periods=24 * 36, freq="h", tz=zone)
        truth = pd.Series(10.0 * (times.hour > 8) + related(len(times), 1)[:, 0] / 50, times)
        gaps = (np.arange(len(times)) % 29 > 20) & (np.arange(len(times)) > 24 * 30)
        return (fill(way, truth.mask(gaps), "1d") - truth).abs()[gaps].mean()

    assert error("Europe/Rome") < 1.5 * error("UTC")


@each_way
@pytest.mark.parametrize("form", ["index", "columns", "polars", "processes"])
def test_each_stream_is_filled_as_it_would_be_alone(way, form, monkeypatch):
    days = pd.date_range("2026-01-01", periods=ROWS, name="at")
    parts = {("x", 1): frame(HOURS, 1), ("x", 2): frame(HOURS, 2), ("y", 1): frame(days, 3)}
    table = pd.concat(parts, names=["site", "unit"]).sample(frac=1, random_state=0)
    expected = pd.concat({key: fill(way, own) for key, own in parts.items()}).loc[table.index]
    keys = {} if form == "index" else {"time": "at", "by": ["site", "unit"]}
    table = table if form == "index" else table.reset_index()
    monkeypatch.setattr(backfill, "MANY_CELLS", 0 if form == "processes" else 10**9)
    filled = fill(way, pl.from_pandas(table) if form == "polars" else table, **keys)
    np.testing.assert_allclose(filled[["a", "b"]].to_numpy(), expected)


def test_streams_leave_the_model_alone_and_get_draws_of_their_own():
    table = pd.concat({"x": frame(HOURS), "y": frame(HOURS)})
    model = streamfill.Auto()
    model.fill_many(frame(HOURS))
    before = model.to_bytes()
    model.fill_many(table)
    assert model.to_bytes() == before
    done = streamfill.backfill(table, draws=1, seed=0)
    assert not done.draws[0].loc["x"].equals(done.draws[0].loc["y"])
    assert done.kinds["y", "b"] == "gauge"


def test_regressors_follow_their_rows():
    load = np.random.default_rng(0).normal(size=ROWS)
    table = pd.DataFrame({"a": np.where(np.arange(ROWS) % 9 == 8, np.nan, 3 * load)}, HOURS)[::-1]
    filled = streamfill.MIWDLM().fill_many(table, pd.DataFrame({"load": load}, HOURS)[::-1])
    np.testing.assert_allclose(filled["a"][:100], 3 * load[::-1][:100], atol=0.05)


@each_way
@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        (
            frame(HOURS),
            {"time": "when"},
            "no column or index level 'when'; there are 'a', 'b', 'at'",
        ),
        (frame(HOURS), {"by": "site"}, "no column or index level 'site'"),
        (frame(HOURS).assign(t="soon"), {"time": "t"}, "'soon' is not"),
        (grid(), {"time": 0}, "need a data frame"),
    ],
)
def test_a_bad_time_or_by_is_named(way, table, keys, message):
    with pytest.raises(ValueError, match=message):
        fill(way, table, **keys)


@each_way
def test_numbers_kept_as_objects_are_series_and_text_is_not(way):
    table = pd.DataFrame(
        {"a": [Decimal("1.5"), None, 2, pd.NA, 3.0], "b": ["1", None, "2", "3", "4"]}
    )
    filled = fill(way, table)
    assert filled["a"].notna().all()
    assert filled["b"].equals(table["b"])


def test_what_is_said_of_a_lone_series_goes_by_its_name():
    level = pd.Series([1.0, 3, 2, 3, 1, 3, *[np.nan] * 30], name="level")
    model = streamfill.Auto(bounds={"level": (0.5, 3.5)})
    assert model.fill_many(level, with_interval=True).upper.max() == 3.5
    assert streamfill.from_bytes(model.to_bytes()).predict_one(with_interval=True).upper == 3.5
    assert streamfill.backfill(level, bounds={"level": (0.5, 3.5)}).upper.max() == 3.5
    with pytest.warns(UserWarning, match="'levle'"):
        streamfill.Auto(bounds={"levle": (0, 1)}).fill_many(level)


def test_a_row_of_a_frame_is_a_tick():
    by_row, by_dict = streamfill.Auto(), streamfill.Auto()
    for _, row in pd.DataFrame(grid(), columns=["a", "b"]).iterrows():
        by_row.learn_one(row[["a"]], row[["b"]])
        by_dict.learn_one({"a": row["a"]}, {"b": row["b"]})
    assert by_row.fill_one(row[["a"]] * np.nan) == by_dict.fill_one({})


def test_a_flat_tick_keeps_its_values_and_an_unused_field_is_named():
    engine = streamfill.Engine()
    assert engine.push({"time": 1, "a": 1.5})[0].values == {"a": 1.5}
    with pytest.warns(UserWarning, match="'b' of a tick is not used"):
        engine.push({"values": {"a": 2.0}, "b": 7.0})


def test_a_bridge_takes_its_end_by_name():
    history = pd.DataFrame(related(50, 2), columns=["a", "b"])
    np.testing.assert_array_equal(
        *(streamfill.bridge(history, 3, end) for end in ({"b": 9}, [None, 9]))
    )
    with pytest.raises(ValueError, match="end names 'c'"):
        streamfill.bridge(history, 3, {"c": 9})


@pytest.mark.parametrize("make", [streamfill.Auto, streamfill.MIWDLM, streamfill.PSPP])
def test_a_model_goes_on_from_a_read_only_memory_map(make, tmp_path):
    model = make()
    model.fill_many(grid())
    joblib.dump(model, tmp_path / "model")
    loaded = joblib.load(tmp_path / "model", mmap_mode="r")
    np.testing.assert_array_equal(loaded.fill_many(grid(1)), model.fill_many(grid(1)))
