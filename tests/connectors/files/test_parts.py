"""The part that each column plays: no identifier is a series, and no two series are one."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.connectors.files.test_exports import lines

HOURS = pd.date_range("2026-02-02", periods=168, freq="h", name="time")


def walk(level, seed=0):
    return (level + np.random.default_rng(seed).normal(0, 0.2, len(HOURS)).cumsum()).round(2)


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("Zählpunkt", "541448820012345677"),
        ("transaction", "54144882001234{n:04}"),
        ("MPAN", "1200{n:02}"),
        ("Anlage", "4471935"),
        ("Kennung", "00417"),
        ("Account number", "77"),
        ("meter", "12"),
        ("No", "{n}"),
    ],
)
def test_an_identifier_is_no_series_and_keeps_its_digits(cli, read, name, cell):
    done = read(text := lines(f"time,{name},level", f"%F %T,{cell},{{v}}"))
    assert list(done.records[7]["values"]) == ["level"]
    given, out = (
        pd.read_csv(io.StringIO(own), dtype=str) for own in (text, cli("run", "in.csv").out)
    )
    assert out[name].drop([7, 8]).tolist() == given[name].tolist()
    assert out[name].fillna("")[7] == ("" if "{" in cell else cell)
    assert name in read(text, "--value-field", name).records[7]["values"]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("NO", "{h}{n}"),
        ("Air quality index", "{n}{h}"),
        ("meter", "4471{n:03}"),
        ("odometer", "000{n:03}"),
        ("pump", "0"),
        ("Heat [Wh]", "26190451"),
        ("import_kWh", "261904"),
        ("rated power", "1500000"),
        ("memory", "17179869184"),
    ],
)
def test_whole_readings_are_series(read, name, cell):
    done = read(lines(f"time,{name},level", f"%F %T,{cell},{{v}}"))
    assert list(done.records[7]["filled"]) == [name, "level"]


def test_a_meter_that_rests_stays_the_series_that_a_state_file_knows(read):
    read("time,gas,a\n1,4471934,1\n2,4471935,2\n", "--state", "state")
    done = read(
        "time,gas,a\n" + "".join(f"{t},4471935,1\n" for t in range(3, 12)), "--state", "state"
    )
    assert (done.records[0]["values"]["gas"], done.records[0]["filled"]) == (4471935, {})


def test_an_identifier_is_not_filled_for_want_of_readings(read):
    done = read(lines("time,EAN,usage", "%F %T,871234,{v} widgets"))
    assert done.status == 1
    assert "'usage' looks like numbers" in done.err


def test_flat_ticks_leave_their_identifiers_out(read):
    ticks = [{"time": t, "device_id": 7, "serial_no": 81, "a": t % 3} for t in range(9)]
    done = read("\n".join(map(json.dumps, ticks)))
    assert (done.records[1]["values"], "left out: device_id, serial_no" in done.err) == (
        {"a": 1},
        True,
    )
    ticks = [{"time": t, "device_id": t % 2, "a": 50 * (t % 2)} for t in range(20)]
    assert "--stream-field device_id" in read("\n".join(map(json.dumps, ticks))).err


def test_numbers_under_any_name_tell_the_rows_of_one_time_apart(read):
    rows = [f"{t},{meter},{meter + t}.5" for t in range(30) for meter in (4711, 4712)]
    records = read("\n".join(["time,Zähler,Stand", *rows])).records
    assert records[1]["values"] == {"4711": 4712.5, "4712": 4713.5}


def test_a_label_that_follows_from_the_stream_is_no_key(read):
    keys = "1,1,Quay", "1,3,Quay", "2,1,Hill", "2,3,Hill"
    rows = [f"{t},{key},{t}.5,{t}.25" for key in keys for t in range(30)]
    text = "\n".join(["time,Site ID,Monitor,Site Name,dust,gas", *rows])
    flags = "--stream-field 'Site ID' --stream-field Monitor"
    assert flags in read(text).err
    done = read(text, "--stream-field", "Site ID", "--stream-field", "Monitor")
    assert {record["stream"] for record in done.records} == {"1/1", "1/3", "2/1", "2/3"}


@pytest.mark.parametrize(
    ("cell", "flag"),
    [
        ("le %d janv. %Y à %Hh", "--time-format"),
        ("%d~%m~%y %H", "--time-format"),
        ("%H:%M", "--time-format"),
        ("<{v}", "--value-field"),
        ("CHF {v}", "--value-field"),
        ("{v}*", "--value-field"),
    ],
)
def test_text_that_looks_like_times_or_numbers_gets_a_warning(read, cell, flag):
    text = lines("odd,level", cell + ",{v}")
    (warning,) = (line for line in read(text).err.splitlines() if line.startswith("Warning"))
    assert "'odd' looks like" in warning and flag in warning
    assert "Warning" not in read(text, "--ignore", "odd").err


def test_numbers_among_more_words_get_a_warning(read):
    text = "time,a,b\n" + "".join(f"{t},1.5,{'Calib' if t % 4 else t}\n" for t in range(40))
    assert "'b' has numbers, but mostly text such as 'Calib'" in read(text).err
    assert list(read(text, "--missing", "Calib").records[1]["filled"]) == ["b"]


def channels(labels, levels, offsets, every=(1, 1)):
    parts = [
        pd.DataFrame({"what": label, "body": walk(level, seed=k)}, HOURS + offset)[:: every[k]]
        for k, (label, level, offset) in enumerate(zip(labels, levels, offsets, strict=True))
    ]
    return pd.concat(parts).to_csv(index_label="logged")


def jitter(seed, seconds):
    return pd.to_timedelta(np.random.default_rng(seed).integers(0, seconds, len(HOURS)), "s")


TURNS = {
    "nearly together": channels("ab", (40, 80), (jitter(0, 99), jitter(1, 99))),
    "alike, and evenly staggered": channels("ab", (40, 40), pd.to_timedelta(["0min", "30min"])),
    "at any time": channels("ab", (40, 80), (jitter(0, 9_000), jitter(1, 9_000))),
    "one seldom": channels("ab", (40, 41), pd.to_timedelta(["0min", "7min"]), (1, 12)),
    "numbered": channels((1, 2), (40, 80), (jitter(0, 99), jitter(1, 99))),
}


@pytest.mark.parametrize("case", TURNS)
def test_labels_that_take_turns_are_not_merged(read, case):
    done = read(TURNS[case])
    assert (done.status, "--series-field what --value-field body" in done.err) == (1, True)
    assert read(TURNS[case], "--ignore", "what").status == 0
    merged = read(TURNS[case], "--step", "1h", "--aggregate", "mean")
    assert (merged.status, "take turns" in merged.err) == (0, True)


def test_the_flags_that_are_named_are_enough(read):
    done = read(TURNS["nearly together"], "--series-field", "what", "--value-field", "body")
    assert [record["values"]["b"] for record in done.records] == walk(80, seed=1).tolist()


@pytest.mark.parametrize("label", ["flag", "mode", "tariff", "weekday"])
def test_a_status_is_no_series(read, label):
    frame = pd.DataFrame({"a": walk(40)}, HOURS)
    if label == "weekday":
        frame.index = pd.date_range("2026-01-05", periods=168, name="time")
    frame[label] = {
        "flag": np.random.default_rng(0).choice(["good", "fair"], 168),
        "mode": np.repeat(["on", "off"] * 7, 12),
        "tariff": np.where(HOURS.hour < 7, "low", "high"),
        "weekday": frame.index.day_name(),
    }[label]
    frame["a"] += 30 * frame[label].isin(["on", "low", "Sunday"])
    done = read(frame.to_csv())
    assert (done.status, "Warning" in done.err) == (0, False)


@pytest.mark.parametrize("wide", [False, True])
def test_tariffs_that_relieve_each_other_get_a_warning_and_its_remedy_holds(cli, wide):
    rows = pd.DataFrame({"name": np.where(HOURS.hour < 7, "night", "day"), "value": 0.5}, HOURS)
    (rows.pivot(columns="name", values="value") if wide else rows).to_csv(Path("in.csv"))
    assert "relieve each other" in cli("run", "in.csv").err
    done = cli("backfill", "in.csv", "--max-fill", "0")
    assert "Warning" not in done.err
    assert pd.read_csv(io.StringIO(done.out)).sum(numeric_only=True).sum() == 84


def test_a_kind_of_weather_that_goes_with_one_series_is_no_key(read):
    wet = np.random.default_rng(0).random(168) < 0.4
    columns = {
        "rain": 9.5 * wet,
        "temp": walk(9),
        "wind": walk(5, 1),
        "sky": np.where(wet, "wet", "dry"),
    }
    done = read(pd.DataFrame(columns, HOURS).to_csv())
    assert (done.status, "Warning" in done.err) == (0, False)
