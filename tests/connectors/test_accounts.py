"""`backfill` for those who add up: gaps, totals, rules, closed hours and the report."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import streamfill
from tests.repair.test_totals import house

OUTPUTS = "out.csv", "out.jsonl"  # which go by blocks, and by ticks


@pytest.mark.parametrize("output", OUTPUTS)
def test_gaps_and_totals_are_the_librarys(cli, output):
    seen = house(zone="UTC")[1].round(3).dropna(how="all")
    seen.to_csv("in.csv")
    flags = (
        "--gaps",
        "gaps.csv",
        "--totals",
        "totals.parquet",
        "--every",
        "1w",
        "--report",
        "r.html",
    )
    assert cli("backfill", "in.csv", "-o", output, *flags).status == 0
    result = streamfill.backfill(seen)
    gaps = pd.read_csv("gaps.csv", parse_dates=["start", "end"])
    for found, expected in (
        (gaps, result.gaps()),
        (pd.read_parquet("totals.parquet"), result.totals("1w")),
    ):
        pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    page = Path("r.html").read_text()
    for words in "The largest gaps", "Gaps, the longest first", "Totals by 1w", "Apr 2026":
        assert words in page


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--totals", "t.csv"], "--every"),
        (["--every", "1d"], "--totals"),
        (["--totals", "t.csv", "--every", "1d"], "is a duration"),
        (["--totals", "t.csv", "--every", "0"], "above zero"),
        (["--gaps", "out.csv"], "--gaps"),
        (["--rule", "a = b +"], "'a = b +' can't be read"),
        (["--rule", "a = bb"], "names 'bb'"),
        (["--feature", "outside"], "outside"),
    ],
)
def test_a_bad_flag_is_named_and_nothing_is_written(cli, flags, words):
    Path("in.csv").write_text("a,b\n1.5,2.5\n,3.5\n3.5,4.5\n")
    done = cli("backfill", "in.csv", "-o", "out.csv", *flags)
    assert done.status
    assert words in done.err
    assert not Path("out.csv").exists()


def test_streams_and_names_stay_text(cli):
    rows = [
        f"2026-01-0{d}T00:00,{s},{d if d != 3 else ''}" for s in ("x", "y") for d in range(1, 6)
    ]
    Path("in.csv").write_text("\n".join(["time,stream,=<b>", *rows]))
    assert not cli(
        "backfill", "in.csv", "-o", "o.csv", "--gaps", "g.csv", "--report", "r.html"
    ).status
    assert pd.read_csv("g.csv")[["stream", "series", "total"]].to_numpy().tolist() == [
        ["x", "'=<b>", 3],
        ["y", "'=<b>", 3],
    ]
    assert "<b>" not in Path("r.html").read_text()


@pytest.mark.parametrize("command", ["run", "backfill"])
def test_a_rule_is_kept_and_a_reading_that_breaks_it_is_named(cli, command):
    Path("in.csv").write_text(
        "a,b,sum\n" + "".join(f"{k},{k * k},{k + k * k}\n" for k in range(9)) + "1,1,5\n,4,10\n"
    )
    done = cli(command, "in.csv", "-o", "out.csv", "--rule", "sum = a + b")
    assert pd.read_csv("out.csv").iloc[-1].tolist() == pytest.approx([6, 4, 10])
    assert "3 readings against a rule" in done.err


def bars():
    times = pd.date_range("2026-03-16", "2026-04-06", freq="30min", tz="Europe/Paris", name="time")
    times = times[(times.day_of_week < 5) & (times.hour >= 9) & (times.hour < 17)]
    walks = 50 + np.random.default_rng(0).normal(size=(len(times), 2)).cumsum(axis=0)
    frame = pd.DataFrame(walks.round(2), times, ["early", "late"])
    frame.loc[times.hour < 11, "late"] = np.nan
    frame.drop(times[[20, 21]]).to_csv("in.csv")
    return frame


def values_of(output):
    if output.endswith("csv"):
        return pd.read_csv(output)
    return pd.DataFrame(
        json.loads(line)["values"] for line in Path(output).read_text().splitlines()
    )


@pytest.mark.parametrize("output", OUTPUTS)
@pytest.mark.parametrize("command", ["run", "backfill"])
def test_closed_hours_get_no_rows_and_the_summary_says_so(cli, command, output):
    frame = bars()
    done = cli(command, "in.csv", "-o", output)
    assert len(found := values_of(output)) == len(frame)
    assert found[4:][["early", "late"]].notna().all(axis=None)
    assert "--closed fill adds them" in done.err
    done = cli(command, "in.csv", "-o", output, "--closed", "skip")
    assert values_of(output).late.isna().tolist() == frame.late.isna().tolist()
    assert "left empty, in late" in done.err
    cli(command, "in.csv", "-o", output, "--closed", "fill")
    assert len(values_of(output)) > 3 * len(frame)


@pytest.mark.parametrize("output", OUTPUTS)
def test_fills_far_from_any_reading_are_named(cli, output):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 3)), columns=list("abc"))
    frame.loc[:149, "a"] = frame.loc[380:, "b"] = frame.loc[100:300, "c"] = np.nan
    frame.to_csv("in.csv", index=False)
    said = cli("backfill", "in.csv", "-o", output).err
    assert "before their first reading: a (150 steps). --max-fill" in said
    assert "after their last reading: b (120 steps). --max-fill" in said
