"""Meters as they are: daily totals, glitches, frozen registers and nights."""

import numpy as np
import pandas as pd
import pytest

import streamfill


def register(rows=1000):
    return (800 + np.random.default_rng(4).gamma(6, 0.1, rows).cumsum()).round(2)


def hidden(values, *spans):
    seen = values.copy()
    for start, stop in spans:
        seen[start:stop] = np.nan
    return seen


@pytest.mark.parametrize("factor", [0.0, 0.9, 1.1, 10])
@pytest.mark.parametrize("row", [599, 606])
def test_a_gap_is_not_repaired_from_a_glitch_beside_it(factor, row):
    truth = register()
    seen = hidden(truth, (600, 606))
    seen[row] *= factor
    result = streamfill.backfill(seen)
    assert np.abs(result.mean - truth)[600:606].max() < 1.5
    assert result.mean[row] == seen[row]
    assert np.flatnonzero(result.suspect).tolist() == [row]


@pytest.mark.parametrize(("factor", "earlier"), [(0.0, [300, 400]), (0.9, [])])
def test_live_fills_pass_over_a_likely_glitch(factor, earlier):
    truth = register()
    seen = hidden(truth, (601, 606))
    seen[[*earlier, 600]] *= factor
    assert np.abs(streamfill.Auto().fill_many(seen) - truth)[601:606].max() < 2


def test_a_live_counter_that_stays_low_was_reset_after_all():
    truth = register()
    truth[600:] -= 300
    assert abs(streamfill.Auto().fill_many(hidden(truth, (605, 606)))[605] - truth[605]) < 1


def today(days=30):
    """It reaches about 14."""
    return np.random.default_rng(1).gamma(6, 0.1, (days, 24)).cumsum(axis=1).ravel().round(2)


def test_a_daily_total_starts_again_inside_a_gap_of_any_length():
    truth = today()
    seen = hidden(truth, (235, 244), (300, 370), (460, 502), (700, 720))
    result = streamfill.backfill(seen, draws=20, seed=0)
    assert np.abs(result.mean - truth).max() < 3.5  # three sds of an unseen day
    assert np.abs(streamfill.Auto().fill_many(seen) - truth).max() < 3.5
    assert ((result.lower <= truth) & (truth <= result.upper))[np.isnan(seen)].mean() > 0.8
    for draw in result.draws:
        assert (np.diff(draw.reshape(-1, 24)) > -1e-9).all()


def test_a_daily_total_follows_the_local_clock():
    times = pd.date_range("2026-03-10", "2026-04-10", freq="h", tz="Europe/Paris")
    truth = pd.Series(np.random.default_rng(1).gamma(6, 0.1, len(times)), times)
    truth = truth.groupby(times.date).cumsum()
    seen = truth.mask(
        (times.day % 4 == 0) & (times.hour > 20) | (times.day % 4 == 1) & (times.hour < 3)
    )
    assert (streamfill.backfill(seen).mean - truth).abs().max() < 2
    assert (streamfill.Auto().fill_many(seen) - truth)[200:].abs().max() < 2


def test_a_daily_total_starts_again_in_forecasts():
    truth, model = today(), streamfill.Auto(24)
    model.fill_many(truth[:660])
    assert np.abs(np.array(model.forecast(60)) - truth[660:]).max() < 3


def test_a_lump_after_a_freeze_is_spread_only_if_asked():
    truth = register()
    seen = truth.copy()
    seen[500:520] = seen[499]
    result = streamfill.backfill(seen)
    np.testing.assert_array_equal(result.mean, seen)
    assert np.flatnonzero(result.suspect).tolist() == list(range(500, 520))
    assert np.abs(streamfill.backfill(seen, replace_suspects=True).mean - truth).max() < 2


def test_an_idle_spell_is_no_freeze():
    use = np.random.default_rng(0).uniform(1, 3, 1000) * (np.arange(1000) % 50 > 40)
    assert not streamfill.backfill(use.cumsum(), kinds="counter").suspect.any()


def test_a_solar_register_does_not_rise_at_night():
    hours = np.arange(1200) % 24
    use = np.where((hours > 6) & (hours < 18), np.random.default_rng(0).uniform(1, 3, 1200), 0)
    result = streamfill.backfill(hidden(use.cumsum(), (500, 560)), period=24, draws=3, seed=0)
    for found in result.mean, *result.draws:
        assert np.diff(found, prepend=0)[use == 0].max() < 1e-9
        assert np.diff(found).min() > -1e-9


def test_a_signed_angle_keeps_its_range():
    truth = (np.arange(900) * 4.0 + 180) % 360 - 180
    seen = hidden(truth, (760, 770))
    result = streamfill.backfill(seen)
    assert result.kinds == {0: "angle"}
    for found in result.mean, streamfill.Auto().fill_many(seen):
        assert found.min() >= -180
        assert found.max() < 180
        assert np.abs((found - truth + 180) % 360 - 180).max() < 15
