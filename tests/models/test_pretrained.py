"""The history, its views, and the forecasts that rest on them."""

import numpy as np
import pandas as pd
import pytest

from streamfill import Auto, _parts
from streamfill._api.model import core_of
from streamfill._auto.inputs import history
from streamfill._auto.pretrained import features, network, steps, views
from streamfill._jit import pin
from tests.series.feeds import drift
from training import network as differentiable
from training.examples import examples

random = np.random.default_rng


def ahead(values, horizon, **options):
    model = Auto(**options)
    model.fill_many(values)
    return np.array(model.forecast(horizon))


def recorded(model):
    [district] = core_of(model).districts()
    values = np.empty((len(model.series), history.LENGTH))
    history.write_out(pin(district.inputs.history), values)
    return values


@pytest.mark.parametrize("rows", [5, 48, 100, 1536, 4000])
def test_the_history_is_the_last_steps_within_a_byte_of_each_block(rows):
    values, model = 1e9 + drift(0, 0.99, rows), Auto()
    model.fill_many(values)
    found = recorded(model)[0]
    assert np.isnan(found).sum() == max(history.LENGTH - rows, 0)
    np.testing.assert_allclose(found[-rows:], values[-len(found) :], 0, np.ptp(values) / 500)
    np.testing.assert_array_equal(found[-min(rows, 48) :], values[-48:])


@pytest.mark.parametrize("jump", [1, -1])
def test_the_history_follows_daylight_saving(jump):
    model, day = Auto(24), random(0).normal(size=24)
    model.fill_many(np.tile(day, 5))
    core_of(model).turn_days(jump, 24)
    model.fill_many(np.roll(day, -jump)[:10])
    found = recorded(model)[0]
    np.testing.assert_allclose(found[-8:], found[-56:-48], atol=0.02)


def test_the_views_are_their_plain_numpy_forms():
    values = 20 + np.tile(random(1).normal(0, 2, 12), 30) + random(2).normal(size=360)
    known, [unit] = features.describe(values[None], 12, 12)
    y, shapes = (values - values[-1]) / unit, known.future[0, :, views.SHAPE]
    np.testing.assert_allclose(shapes[6], y[-12:])
    np.testing.assert_allclose(shapes[7], np.median(y.reshape(-1, 12)[-7:], axis=0))
    np.testing.assert_allclose(shapes[8], np.median([y[-84 * k :][:12] for k in range(1, 5)], 0))
    levels = [pd.Series(y).ewm(alpha=rate or 1e-15).mean().iloc[-1] for rate in features.RATES[0]]
    np.testing.assert_allclose(known.smoothed[0, 0, features.LEVEL], levels, atol=1e-9)
    moves = [np.abs(y[lag:] - y[:-lag])[-features.WINDOW :].mean() for lag in features.LAGS]
    np.testing.assert_allclose(known.sizes[0, 0, : len(moves)], moves)


def test_a_shorter_history_is_described_as_it_is_alone():
    values = np.array([drift(seed, 0.9, 200) for seed in range(2)])
    values[1, :150] = np.nan
    both, alone = features.describe(values, 7, 5)[0], features.describe(values[1:, 150:], 7, 5)[0]
    for among, single in zip(both, alone, strict=True):
        np.testing.assert_allclose(among[1], single[0])


@pytest.mark.parametrize("horizon", [1, 13, 200])
@pytest.mark.parametrize("period", [0, 7, 24.5])
def test_the_kernels_are_the_network_that_was_trained(period, horizon):
    """The lengths differ within a batch, and so do the views that apply."""
    cycle = np.sin(np.arange(900) * 2 * np.pi / (period or 31))
    values = np.array([drift(seed, 0.95, 900) + seed * cycle for seed in range(10)])
    values[1::3], values[2::3] = np.maximum(values[1::3], 0), values[2::3] - 50
    for row, length in zip(values, [900, 5, 30, 400, 6, 6, 5, 5, 60, 900], strict=True):
        row[:-length] = np.nan
    known, horizons = features.describe(values, period, horizon)[0], np.arange(1, horizon + 1)
    weights = {name.replace("_", " "): w for name, w in steps.weights()._asdict().items()}
    median, distances, excess = differentiable.forecast(
        np, weights, known, horizons, network.between_knots(horizons)
    )
    expected = np.hstack([median[:, None], excess[:, None], distances.reshape(10, -1, horizon)])
    np.testing.assert_allclose(steps.forecast(known), expected, rtol=1e-5, atol=1e-6)


def test_a_wild_history_leaves_nothing_behind_in_the_scratch():
    def forecast(values):
        return steps.forecast(features.describe(values, 5, 9)[0])

    tame, wild = random(0).normal(size=(2, 200)), random(1).normal(size=(3, 300))
    short, wild[0, -9], wild[1, 9], wild[2] = tame[:, :5].copy(), np.inf, -np.inf, np.nan
    for values in tame, short:
        before = forecast(values)
        assert np.isnan(forecast(wild)).any(axis=(1, 2)).all()
        np.testing.assert_array_equal(forecast(values), before)


def test_the_analogues_are_the_nearest_stretches_by_a_plain_search():
    values, window = random(1).normal(size=700), 24
    known, [unit] = features.describe(values[None], 12, 5)
    stretches = np.lib.stride_tricks.sliding_window_view(values, window)[::-1]
    far = np.abs(stretches - stretches[0]) @ (7 / 8) ** np.arange(window)[::-1]
    dips = [k for k in range(3, len(far) - 1) if far[k + 1] >= far[k] < far[k - 1]]
    for view, lags in (9, range(12, len(far) - 1, 12)), (10, dips):
        best = sorted(lags, key=far.__getitem__)[: views.COPIES]
        followed = np.median([np.resize(values[-lag:], 5) for lag in best], axis=0)
        np.testing.assert_allclose(known.future[0, view, views.SHAPE] * unit + values[-1], followed)


def test_an_analogue_repeats_what_followed_a_like_stretch():
    values, episode = random(3).normal(0, 0.02, 1200), np.sin(np.arange(30) / 3) * np.arange(30)
    for start in np.cumsum(random(4).integers(50, 90, 14)):
        values[start : start + 30] += episode
    values[-12:] += episode[:12]
    known, [unit] = features.describe(values[None], 0, 15)
    np.testing.assert_allclose(
        known.future[0, -1, views.SHAPE] * unit + values[-1], episode[12:27], atol=0.1
    )
    assert (
        np.abs(ahead(values, 8, period=24) - episode[12:20]).mean()
        < 0.2 * np.abs(episode[12:20] - values[-1]).mean()
    )


@pytest.mark.parametrize(("period", "rows"), [(4, 20), (4, 120), (12, 40), (7, 30)])
def test_a_young_trend_goes_on_past_its_cycle(period, rows):
    steps = np.arange(rows + 3 * period)
    truth = 200 + 2 * steps + 15 * np.cos(2 * np.pi * steps / period)
    found = ahead(truth[:rows] + random(5).normal(size=rows), 3 * period, period=period)
    assert np.abs(found - truth[rows:]).max() < 0.4 * 2 * 3 * period


def test_a_season_grows_with_its_level():
    truth = 50 * 1.01 ** np.arange(120) * np.tile(random(6).uniform(0.6, 1.6, 12), 10)
    found = ahead(truth[:96] * random(7).normal(1, 0.02, 96), 24, period=12)
    assert np.abs(found / truth[96:] - 1).mean() < 0.05


def test_the_second_cycle_is_forecast_from_the_first():
    truth = np.tile(random(8).uniform(0, 60, 20), 3)
    found = ahead(truth[:32] + random(9).normal(size=32), 20, period=20)
    assert np.abs(found - truth[32:52]).mean() < 5


@pytest.mark.parametrize("size", [50, -400])
def test_a_peak_of_every_night_is_forecast_and_filled(size):
    job = np.arange(48 * 20) % 48 == 7
    values = 500 + random(10).normal(size=len(job)) + size * job
    model = Auto(48)
    model.fill_many(values[:-48])
    assert model.forecast(48)[7] == pytest.approx(500 + size, abs=0.15 * abs(size))
    model.fill_many(values[-48:-41])
    assert model.fill_one(None) == pytest.approx(500 + size, abs=0.15 * abs(size))


def test_a_week_that_rises_and_then_drops_is_no_counter():
    truth = np.tile([50, 60, 70, 85, 90, 140, 20], 60) + random(11).normal(0, 2, 420)
    gaps, model = (random(12).random(420) < 0.1) & (np.arange(420) > 100), Auto(7)
    assert np.abs(model.fill_many(np.where(gaps, np.nan, truth)) - truth)[gaps].mean() < 3
    assert model.explain()["kinds"] == {"y": "gauge"}


def test_the_guard_holds_a_poor_forecast_to_the_last_cycle():
    values = np.tile(random(13).normal(0, 10, 24), 9) + random(14).normal(0, 0.1, 216)
    errors = []
    for muted in [], ["seasonal naive"]:
        with _parts.muting("pretrained", "levels", "joint", *muted):
            errors.append(np.abs(ahead(values[:192], 24, period=24) - values[192:])[1:].mean())
    assert errors[0] < 0.05 * errors[1]


@pytest.mark.parametrize("factor", [1e-30, -3.0, 1e40])
def test_forecasts_have_no_unit(factor):
    values = 30 + drift(15, 0.9, 300) + np.sin(np.arange(300) * np.pi / 6)
    found, plain = ahead(factor * values, 30, period=12) / factor, ahead(values, 30, period=12)
    np.testing.assert_allclose(found, plain, atol=1e-3)


@pytest.mark.parametrize(
    ("draw", "mean"),
    [
        (lambda r: r.poisson(0.4, 1500), 0.4),
        (lambda r: r.random(1500) < 0.3, 0.3),
        (lambda r: r.lognormal(0, 1, 1500), np.exp(0.5)),
        (lambda r: (r.random(1500) < 0.2) * r.gamma(4, 5, 1500), 4.0),
    ],
)
def test_expected_values_add_up_where_medians_do_not(draw, mean):
    values = np.column_stack([draw(random(seed)) for seed in range(6)]) * 1.0
    values[gaps := random(9).random(values.shape) < 0.1] = np.nan
    totals = {}
    for statistic in "mean", "median":
        model = Auto(statistic=statistic)
        fills = model.fill_many(values)[300:][gaps[300:]]
        totals[statistic] = fills.mean(), np.mean([[*s.values()] for s in model.forecast(28)])
    np.testing.assert_allclose(totals["mean"], mean, rtol=0.15)
    assert max(totals["median"]) < 0.85 * mean


def test_a_statistic_must_be_one_of_the_two():
    with pytest.raises(ValueError, match="statistic must be 'median' or 'mean', got 'mode'"):
        Auto(statistic="mode")


def test_training_examples_are_finite_and_repeatable():
    one, other = examples(200, 1), examples(200, 1)
    for first, second in zip(one, other, strict=True):
        assert np.isfinite(first).all()
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("period", [None, 2, 2.5, 7.3, 24, 365.25, 1e9, [12, 50.5]])
def test_any_history_gets_finite_forecasts_inside_their_intervals(period):
    chance = random(16)
    for rows in 2, 5, 6, 9, 26, 49, 400, 1600:
        table = chance.normal(size=(rows, 6)).cumsum(axis=0)
        table[:, 1], table[:, 2] = table[:, 1] > 0, np.exp(table[:, 2].clip(-99, 99))
        table[1:, 3], table[rows // 2, 4] = 7.0, 1e90
        table[1:, 5][chance.random(rows - 1) < 0.7] = np.nan
        model = Auto(period, statistic=str(chance.choice(["mean", "median"])))
        model.fill_many(table)
        mean, std, lower, upper = core_of(model).forecast(60).transpose(1, 0, 2)
        assert np.isfinite([mean, std, lower, upper]).all()
        assert ((lower <= mean) & (mean <= upper)).all()


def test_a_model_that_is_older_than_its_history_leans_on_what_it_has_learned():
    values = np.tile(random(17).normal(0, 2, 24), 100) + random(18).normal(size=2400)
    model, errors = Auto(24), []
    model.fill_many(values[:2340])
    core_of(model).districts()[0].inputs.history.steps[:] = 0
    model.fill_many(values[2340:2352])
    for muted in [], ["pretrained"]:
        with _parts.muting(*muted):
            errors.append(np.abs(model.forecast(48) - values[2352:]).mean())
    assert errors[0] < 1.02 * errors[1]
