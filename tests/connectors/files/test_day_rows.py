"""A day in each row, with a column for each interval."""

import calendar

import numpy as np
import pandas as pd
import pytest

DAYS = pd.date_range("2026-03-11", periods=6, name="Date")
LOAD = (40 + np.random.default_rng(0).normal(0, 0.2, 6 * 48).cumsum()).round(2)
STARTS = pd.date_range(DAYS[0], periods=48, freq="30min")
HALF = pd.Timedelta("30min")

HEADINGS = {
    "starts": STARTS.strftime("%H:%M"),
    "ends": (STARTS + HALF).strftime("%-H:%M"),
    "ends, to 24:00": [*(STARTS + HALF).strftime("%H:%M")[:-1], "24:00"],
    "spans": STARTS.strftime("%H:%M - ") + (STARTS + HALF).strftime("%H:%M"),
    "twelve hours": STARTS.strftime("%-I:%M %p"),
    "digits": STARTS.strftime("%H%M"),
    "periods": [f"Period {n}" for n in range(1, 49)],
    "bare numbers": list(range(1, 49)),
    "other numbers": [f"kWh_{n}" for n in range(48)],
}


def days(headings, values=LOAD):
    frame = pd.DataFrame(values.reshape(6, 48).copy(), DAYS, headings)
    frame.iloc[2, 5] = np.nan
    return frame.drop(DAYS[4])


@pytest.mark.parametrize("case", HEADINGS)
def test_it_is_one_series(read, case):
    frame = days(HEADINGS[case])
    done = read(frame.assign(Total=frame.sum(axis=1), Quality="A").to_csv() + "Total,9\n")
    assert (done.status, "left out: Total" in done.err) == (0, True), done.err
    assert pd.Timestamp(done.records[0]["time"]) == DAYS[0] + HALF * int(case.startswith("ends"))
    found = [None if r["filled"] else r["values"]["value"] for r in done.records]
    assert found == [None if k == 101 or k // 48 == 4 else v for k, v in enumerate(LOAD)]


def test_customers_and_registers_are_streams_and_series(read):
    parts = [days(HEADINGS["ends"]).assign(Customer=c, Channel=r) for c in (1, 2) for r in "GC"]
    text = pd.concat(parts).to_csv(date_format="%d~%m~%Y")
    done = read(text, "--time-format", "%d~%m~%Y")
    assert (records := done.records), done.err
    assert {(r["stream"], *r["values"]) for r in records} == {("1", "G", "C"), ("2", "G", "C")}
    assert len(records) == 2 * len(LOAD)


def test_sensors_that_are_numbered_stay_series_and_doubt_is_asked(read):
    levels = np.tile(40.0 * np.arange(48), 6) + LOAD
    assert len(read(days(HEADINGS["bare numbers"], levels).to_csv()).records) == 6
    noise = np.random.default_rng(0).normal(size=len(LOAD))
    assert len(read(days(HEADINGS["other numbers"], noise).to_csv()).records) == 6
    text = days(HEADINGS["bare numbers"], noise).to_csv()
    assert "--layout days or --layout wide" in read(text).err
    assert [len(read(text, "--layout", way).records) for way in ("days", "wide")] == [288, 6]


def test_a_year_in_each_row_is_one_series_too(read):
    frame = pd.DataFrame(LOAD[:36].reshape(3, 12), [2023, 2024, 2025], calendar.month_abbr[1:])
    records = read(frame.assign(Annual=frame.mean(axis=1)).to_csv(index_label="Year")).records
    assert [r["values"]["value"] for r in records] == LOAD[:36].tolist()
    assert records[13]["time"] == "2024-02-01"


def test_days_with_no_header(read):
    frame = days(range(48)).assign(quality="A")
    records = read(frame.to_csv(header=False, date_format="%Y%m%d")).records
    assert (records[49]["time"], records[49]["values"]) == (
        "2026-03-12T00:30:00",
        {"value": LOAD[49]},
    )


def test_the_columns_may_come_in_any_order(read):
    frame = days(HEADINGS["starts"])
    assert read(frame.iloc[:, ::-1].to_csv()).records == read(frame.to_csv()).records
