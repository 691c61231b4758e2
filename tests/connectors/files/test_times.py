"""Times in unusual spellings, in several columns, and by a format."""

from pathlib import Path

import pandas as pd
import pytest

QUARTERS = pd.date_range("2026-03-12 18:00", periods=220, freq="15min")
KEPT = QUARTERS.delete([30, 31])


def table(head, spell, times=KEPT):
    spell = spell if callable(spell) else lambda time, form=spell: time.strftime(form)
    rows = (f"{spell(time)},{n % 17}.5" for n, time in enumerate(times))
    return "\n".join([*[f"{head},level"] * bool(head), *rows, ""])


def minutes(time):
    return 60 * time.hour + time.minute


SPELLINGS = {
    "spaces": ("Date/Time", "%d %m %Y %H:%M"),
    "spaces, year first": ("when", "%Y %m %d %H:%M"),
    "no-break spaces": ("when", "%m/%d/%Y\xa0%I:%M\u202f%p"),
    "marks of direction": ("when", "\u200e%d/\u200e%m/\u200e%Y \u200f%H:%M"),
    "no-break hyphens": ("when", "%Y\u2011%m\u2011%d %H:%M"),
    "an interval": ("when", lambda t: f"{t}\xa0to\xa0{t + pd.Timedelta('15min')}"),
    "h in the clock": ("when", "%d/%m/%Y %Hh%M"),
    "a colon after the date": ("when", "%Y%m%d:%H%M"),
    "a statistician's": ("when", "%d%b%Y:%H:%M:%S"),
    "a clock named by its zone": (
        "Year,DOY,PST",
        lambda t: f"{t:%Y,%j},{100 * t.hour + t.minute}",
    ),
    "a clock with seconds": ("Date,Heure", "%F,%H%M%S"),
    "a serial number and a clock": (
        "Date,Time",
        lambda t: f"{(t - pd.Timestamp('1899-12-30')).days},{t:%R}",
    ),
    "minutes of the day": ("Date,Minute", lambda t: f"{t:%F},{minutes(t)}"),
    "numbered intervals": ("Date,Slot", lambda t: f"{t:%Y%m%d},{minutes(t) // 15 + 1}"),
    "parts in another language": ("Año,Mes,Día,Hora,Minuto", "%Y,%m,%d,%H,%M"),
    "parts with no names": ("", "%Y,%j,%m,%d,%H,%M"),
}


def times_of(done):
    assert done.status == 0, done.err
    return [pd.Timestamp(record["time"]) for record in done.records]


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_spelling_is_read_untold_and_written_so_that_it_reads_back(cli, read, name):
    assert times_of(read(table(*SPELLINGS[name]))) == list(QUARTERS)
    for flags in [], ["--keep-dialect"]:
        cli("run", "in.csv", "-o", "out.csv", *flags)
        again = cli("run", "out.csv", "--format", "jsonl")
        assert times_of(again) == list(QUARTERS)
        assert not any(record["filled"] for record in again.records)


@pytest.mark.parametrize(
    ("head", "form"),
    [("x", "%Hh%Mm|%j|%y"), ("x", "%Y-%d-%m %H:%M"), ("x", "%y%j%H%M"), ("a,b", "%M'%H,%d~%m~%Y")],
)
def test_a_format_reads_any_other(read, head, form):
    done = read(table(head, form), "--time-format", form.replace(",", " "))
    assert times_of(done) == list(QUARTERS)


def test_a_format_may_have_weeks_no_year_or_the_end_of_a_day(read):
    weeks = read("w,a\n2026/01,1\n2026/02,2\n", "--time-format", "%G/%V")
    assert [record["time"] for record in weeks.records] == ["2025-12-29", "2026-01-05"]
    done = read("t,a\n28~2 23:00,1\n28~2 24:00,2\n", "--time-format", "%d~%m %H:%M")
    assert done.records[1]["time"] == "2000-02-29T00:00:00"
    assert "in the year 2000" in done.err


@pytest.mark.parametrize(
    ("form", "cause"),
    [("%Q", "strptime"), ("%d %d", "twice"), ("yyyy", "strptime"), ("%d~%Y", "reads no column")],
)
def test_a_wrong_format_is_named(read, form, cause):
    done = read(table("time", "%F %T"), "--time-format", form)
    assert (done.status, cause in done.err) == (1, True)


def test_numbers_that_are_no_clock_and_no_calendar_stay_what_they_are(read):
    days = pd.date_range("2026-01-01", periods=20)
    rows = [f"{day:%F},{zone},{zone}.5" for day in days for zone in range(1, 25)]
    assert "time in 'date'; step 1d; 24 series" in read("\n".join(["date,zone,load", *rows])).err
    rows = [f"{2000 + n * 7 % 40},{1 + n * n % 12},{1 + n**3 % 30}" for n in range(60)]
    assert "no time column" in read("\n".join(["rpm,gear,load", *rows])).err


@pytest.mark.parametrize("way", [1, -1])
def test_the_repeated_hour_may_be_sorted_by_the_wall_clock(cli, way):
    times = pd.date_range("2026-10-25 01:00", periods=16, freq="15min", tz="Europe/Madrid")
    walls = pd.Series(range(16), times.tz_localize(None), name="n").sort_index(kind="stable")
    walls[::way].to_csv(Path("in.csv"), index_label="time")
    records = cli("run", "in.csv", "--timezone", "Europe/Madrid", "--format", "jsonl").records
    assert [(r["time"], r["values"]["n"]) for r in records] == [
        (time.isoformat(), n) for n, time in enumerate(times)
    ]


def test_an_added_week_is_written_in_its_own_year(cli, read):
    read("Year,Week,a\n2025,51,1\n2025,52,1\n2026,2,1\n")
    assert cli("run", "in.csv").out.splitlines()[3].startswith("2026,1,")
