"""Seasons of whole days follow daylight saving."""

import numpy as np
import pandas as pd
import pytest

import streamfill
from streamfill._engine.backfiller import Backfiller
from streamfill._engine.repairer import Request
from streamfill._engine.settings import resolve
from streamfill._engine.ticks import check
from streamfill._repair.options import Options
from streamfill._time.local_clock import LocalClock
from streamfill._time.times import parse_span

CHANGES = {"spring": "2026-03-08", "autumn": "2026-11-01"}  # in New York
BEFORE, AFTER = 24 * 28, 24 * 6


def shop(change, zone):
    first = pd.Timestamp(CHANGES[change]) - pd.Timedelta(hours=BEFORE)
    times = pd.date_range(first, periods=BEFORE + AFTER, freq="h", tz=zone)
    noise = np.random.default_rng(0).normal(0, 0.3, len(times))
    return times, 20 * np.maximum(np.cos(2 * np.pi * (times.hour.to_numpy() - 13) / 24), 0) + noise


def ticks(times, values):
    for time, value in zip(times, values.tolist(), strict=True):
        yield streamfill.Tick(time=time.isoformat(), values={"sales": value})


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("model", ["auto", "miw", "pspp"])
def test_forecasts_are_as_good_after_the_change_even_across_a_restart(model, change):
    def error(zone):
        times, sales = shop(change, zone)
        engine = streamfill.Engine(streamfill.Settings(model=model, step="1h", period="1d"))
        records = []
        for step, tick in enumerate(ticks(times, sales)):
            if step == BEFORE - 5:
                engine = streamfill.Engine.from_bytes(engine.to_bytes())
            records += engine.push(tick)
        forecasts = [record.forecast["sales"]["mean"] for record in records[:-1]]
        return np.abs(forecasts - sales[1:])[BEFORE + 6 :].mean()

    assert error("America/New_York") < 1.25 * error("UTC")


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("method", ["auto", "bridge"])
def test_repairs_are_as_good_after_the_change(method, change):
    def error(zone):
        times, sales = shop(change, zone)
        gaps = (np.arange(len(sales)) % 50 > 30) & (np.arange(len(sales)) < len(sales) - 1)
        settings = streamfill.Settings(step="1h", period="1d")
        request = Request.of("shop", resolve(settings), Options(method), 0)
        stream = Backfiller(request, resolve(settings), print)
        pushed = [
            list(stream.push(check(tick))) for tick in ticks(times, np.where(gaps, np.nan, sales))
        ]
        records = [record for part in (*pushed, stream.finish()) for record in part]
        misses = np.abs([record["values"]["sales"] for record in records] - sales)
        return misses[gaps & (np.arange(len(sales)) > BEFORE + 30)].mean()  # lags reach back a day

    assert error("America/New_York") < 1.25 * error("UTC")


def test_devices_that_write_different_zones_do_not_move_the_clock():
    clock = LocalClock(parse_span("1h"))
    times = pd.date_range("2026-01-05", periods=200, freq="h", tz="UTC")
    zones = ["UTC"] * 60 + ["Europe/Paris", "UTC"] * 40 + ["Asia/Tokyo"] * 60
    jumps = [clock.jump(n, times[n].tz_convert(zone)) for n, zone in enumerate(zones)]
    assert [jump for jump in jumps if jump] == [1, -1]
