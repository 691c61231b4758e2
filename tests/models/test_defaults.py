"""`MIWDLM` and `PSPP` when they are told only a period."""

import numpy as np
import pytest

from streamfill import MIWDLM, PSPP, Level, Regression
from tests.series.feeds import daily, drift, plant

random = np.random.default_rng


@pytest.mark.parametrize("model", [MIWDLM, PSPP])
@pytest.mark.parametrize("seed", range(6))
def test_a_glitch_cannot_make_a_default_filter_diverge(model, seed):
    chance = random(seed)
    truth = chance.normal(size=(700, 3)).cumsum(0)[:, np.arange(8) % 3]
    seen = np.where(
        chance.random(truth.shape) < 0.4, np.nan, truth + chance.normal(0, 0.05, truth.shape)
    )
    seen[chance.random(truth.shape) < 0.002] = 9e4
    assert np.nanmax(np.abs(model(period=24).fill_many(seen))) < 1.6 * 9e4


@pytest.mark.parametrize("model", [MIWDLM, PSPP])
def test_a_glitch_does_not_throw_the_neighbours_fills(model):
    truth = plant(600)
    seen = truth.copy()
    seen[500, 1], seen[495:520, 0] = 1e6, np.nan
    assert np.abs(model(period=24).fill_many(seen) - truth)[495:520, 0].max() < 3


@pytest.mark.parametrize("model", [MIWDLM, PSPP])
def test_the_defaults_beat_a_plain_level_where_series_swing_about_their_season(model):
    truth = np.column_stack([drift(seed, 0.8, 2000) + 3 * daily(rows=2000) for seed in range(3)])
    gaps = (np.arange(2000)[:, None] + [0, 33, 66]) % 100 >= 75
    models = model(period=24), model([Level(), Regression()], period=24)
    errors = [
        np.abs(m.fill_many(np.where(gaps, np.nan, truth)) - truth)[400:].mean() for m in models
    ]
    assert errors[0] < 0.95 * errors[1]
