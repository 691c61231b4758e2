"""Repairs of a series that the weather drives, by every route."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import streamfill
from streamfill._engine.reviser import Reviser
from streamfill._engine.ticks import check
from streamfill._repair.candidates import drivers


def building(rows=2400):
    """Heated under 15 degrees, and cooled over 22 by day alone. The noise has an sd of 1."""
    random, hours = np.random.default_rng(3), np.arange(rows)
    weather = signal.lfilter([1], [1, -0.98], random.normal(0, 1.3, rows))
    outside = 17 + 4 * np.sin(hours * np.pi / 12) + weather
    cooling = 6 * np.maximum(outside - 22, 0) * (hours % 24 < 12)
    load = 50 + 3 * np.maximum(15 - outside, 0) + cooling + random.normal(size=rows)
    gaps = (hours % 200 >= 130) & (hours % 200 < 178)
    times = pd.date_range("2026-01-01", periods=rows, freq="h", name="time")
    frame = pd.DataFrame({"load": np.where(gaps, np.nan, load), "outside": outside}, times)
    return frame, lambda found: np.abs(np.asarray(found) - load)[gaps].mean()


@pytest.mark.parametrize("x", [["outside"], "outside", []])
def test_an_effect_that_bends_and_depends_on_the_hour_is_learned(x):
    frame, error = building()
    assert error(streamfill.backfill(frame[["load"]]).mean["load"]) > 8
    assert error(streamfill.backfill(frame, x=x).mean["load"]) < 2.5


@pytest.mark.parametrize("method", ["auto", "ffbs", "bridge"])
def test_a_regressor_is_used_and_not_filled(method):
    frame, _ = building(600)
    truth = 3 * frame["outside"] + np.random.default_rng(0).normal(0, 0.1, 600)
    frame["load"] = truth.where(frame["load"].notna())
    frame.iloc[[5, 300], 1] = np.nan, -999
    result = streamfill.backfill(frame, method, x=["outside"], seed=0)
    assert result.mean["outside"].equals(frame["outside"])
    assert list(result.kinds) == ["load"]
    assert (result.mean["load"] - truth).abs()[frame["load"].isna()].mean() < 2


def test_regressors_that_say_nothing_do_no_harm():
    frame, error = building()
    frame = frame.assign(empty=np.nan, flat=3.0, holiday=frame.index.day == 9)
    found = streamfill.backfill(frame, x=["outside", "empty", "flat", "holiday"]).mean
    assert error(found["load"]) < 2.5


def test_a_bad_regressor_is_named():
    frame, _ = building(50)
    with pytest.raises(ValueError, match=r"x names 'outsde'.*outside"):
        streamfill.backfill(frame, x=["outsde"])
    with pytest.raises(ValueError, match="regressor 'sky'"):
        streamfill.backfill(frame.assign(sky="grey"), x=["sky"])
    with pytest.raises(ValueError, match="needs a data frame"):
        streamfill.backfill(frame.to_numpy(), x=[1])
    many = pd.DataFrame(np.ones((5, 66)))
    with pytest.raises(ValueError, match="65 regressors"):
        streamfill.backfill(many, x=range(65))


def test_the_kafka_job_keeps_the_regressors_with_its_history():
    frame, _ = building(1200)
    reviser = Reviser("default", streamfill.Settings(step="1h"), 5000, lambda _: None)
    for time, load, outside in frame.itertuples():
        tick = {"time": time, "values": {"load": load}, "features": {"outside": outside}}
        assert not list(reviser.push(check(tick), None, None))
    reviser = Reviser.from_bytes(reviser.to_bytes(), lambda _: None)
    found = [record["values"]["load"] for record in reviser.repair()]
    expected = streamfill.backfill(frame, x=["outside"]).mean["load"][frame["load"].isna()]
    np.testing.assert_allclose(found, expected)


def test_smoothing_is_exponential():
    table = np.random.default_rng(0).normal(size=(900, 2))
    expected = pd.DataFrame(table).ewm(alpha=0.02, adjust=False).mean()
    np.testing.assert_allclose(drivers._smoothed(table, 0.02), expected, atol=1e-5)


def test_a_total_that_is_out_with_its_part_does_not_hide_their_regressor():
    heat = np.random.default_rng(0).normal(0, 3, 480)
    truth = pd.DataFrame({"load": 50 + 4 * np.abs(heat), "base": 20.0 + np.arange(480) % 3})
    table = truth.assign(total=truth.sum(axis=1), heat=heat)
    table.loc[400:405, ["load", "total"]] = np.nan
    repaired = streamfill.backfill(table, period=24, x=["heat"]).mean
    assert (repaired["load"] - truth["load"]).abs().max() < 2.5
