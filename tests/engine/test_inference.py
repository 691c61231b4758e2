import random
from datetime import datetime, timedelta

import pandas as pd
import pytest

from streamfill._time import inference
from streamfill._time.grid import Grid
from streamfill._time.stamps import Stamps


def infer_step(streams):
    return inference.infer_step(list(map(Stamps.of, streams)))


@pytest.mark.parametrize(
    ("frequency", "step"),
    [
        ("250ms", "250ms"),
        ("s", "1s"),
        ("7min", "7m"),
        ("h", "1h"),
        ("D", "1d"),
        ("B", "1b"),
        ("W-WED", "1w"),
        ("28D", "4w"),
        ("MS", "1mo"),
        ("ME", "1mo"),
        ("QS", "1q"),
        ("QE-NOV", "1q"),
        ("YE", "1y"),
    ],
)
@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_absent_rows_are_the_only_gaps(frequency, step, zone):
    every = pd.date_range("1990-02-27 09:30", periods=45, freq=frequency, tz=zone).to_pydatetime()
    every = [datetime.fromisoformat(time.isoformat()) for time in every]
    found, origin = infer_step([every[:5] + every[7:20] + every[21:]])
    grid = Grid(found, origin)
    first = grid.locate(every[0])[0]
    assert str(found) == step
    assert [grid.start(first + n, time) for n, time in enumerate(every)] == every


def test_last_business_days_are_months():
    days = pd.date_range("2020-01-01", periods=30, freq="BME").to_pydatetime()
    assert str(infer_step([list(days)])[0]) == "1mo"


@pytest.mark.parametrize(
    ("times", "step"),
    [
        ([1, 2, 100, 3], "1"),
        ([0, 10, 30, 60, 70], "10"),
        ([n / 10 for n in range(50)], "0.1"),
        ([1_800_000_000 + 60 * n for n in range(9)], "1m"),
        ([1_800_000_000_000 + 500 * n for n in range(9)], "500ms"),
        ([0, 1, 2, 10**9, 10**9 + 1], "1"),
    ],
)
def test_numbers(times, step):
    assert str(infer_step([times])[0]) == step


def test_a_jittering_clock_keeps_its_round_step():
    chance, start = random.Random(0), datetime(2026, 1, 1)
    times = [start + timedelta(seconds=10 * n + chance.uniform(-0.9, 0.9)) for n in range(500)]
    step, origin = infer_step([times])
    assert (str(step), origin) == ("10s", start)


def test_irregular_or_single_times_have_no_step():
    chance = random.Random(0)
    assert infer_step([[chance.randrange(10**6) for _ in range(300)]]) is None
    assert infer_step([[5, 5]]) is None
