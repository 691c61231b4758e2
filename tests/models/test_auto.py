"""What `Auto` promises beyond the common contract."""

import numpy as np
import pytest

from streamfill import Auto, Engine, Settings, from_bytes
from streamfill._api.model import core_of
from streamfill._auto.candidates.autoregression import FAST_RATE
from streamfill._core import batch
from tests.support import as_ticks, conditional, learn, related, with_holes


def forecasts(model, values):
    values = values.reshape(len(values), -1)
    return batch.run(
        core_of(model), list(range(values.shape[1])), values, [], values[:, :0], (0, 4)
    )[1]


def noise(rows, series=None, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, series) if series else rows)


def test_a_filters_step_is_dense_gaussian_conditioning():
    """Its state is three lags and the fast mean, of three series."""
    model = learn(Auto(period=12), as_ticks(with_holes(related(400))))
    tick = {"a": model.predict_one()["a"] + 0.5}
    model.fill_one(tick)
    [(f, _, _)], [district] = core_of(model).filters(), core_of(model).districts()
    A, P, z = f.transition[:12].T.copy(), f.covariance.copy(), district.inputs.screen.z.copy()
    mean = np.r_[f.predicted[0], f.mean[:4].ravel()]
    joint = np.block([[A @ P @ A.T + f.noise, A @ P], [P @ A.T, P]])
    expected, _ = conditional(mean, joint, np.r_[z, np.full(len(P), np.nan)])
    joint -= np.outer(joint[0], joint[0]) / joint[0, 0]
    shift = np.kron(np.r_[np.eye(3, 5), [[FAST_RATE, 0, 0, 0, 1 - FAST_RATE]]], np.eye(3))
    model.learn_one(tick)
    np.testing.assert_allclose(f.mean[:4].ravel(), shift @ expected, atol=1e-8)
    np.testing.assert_allclose(f.covariance, shift @ joint @ shift.T, atol=1e-8)


def test_it_nears_the_best_forecast_of_a_vector_autoregression():
    values, shocks = np.zeros((4000, 2)), noise(4000, 2)
    A = np.array([[0.5, 0.0], [0.9, 0.2]])
    for t in range(1, 4000):
        values[t] = A @ values[t - 1] + shocks[t]
    errors = forecasts(Auto(), values)[2000:, 0] - values[2000:]
    assert np.abs(errors).mean() < 1.03 * np.abs(shocks[2000:]).mean()


@pytest.mark.parametrize("wanders", [False, True])
def test_a_fill_follows_its_relative_for_500_ticks(wanders):
    a = noise(1500).cumsum() if wanders else 3 * np.sin(np.arange(1500) / 17) + noise(1500)
    values = np.c_[a, 2 * a + 0.1 * noise(1500, seed=1)]
    values[1000:, 1] = np.nan
    assert np.abs(Auto().fill_many(values)[1000:, 1] - 2 * a[1000:]).mean() < 0.1 * a.std()


@pytest.mark.parametrize("spike", [[50], [1e38], [1e38] * 8, [-1e38, 0, 1e38]])
def test_spikes_and_sentinels_do_no_damage(spike):
    values = 20 * np.sin(np.arange(900) / 20)[:, None] + noise(900, 2)
    spoiled = values.copy()
    spoiled[600 : 600 + len(spike), 0] += spike
    clean, after = (forecasts(Auto(), table)[601:] for table in (values, spoiled))
    assert np.abs(after[:, 0] - values[601:]).max() < 8
    assert np.abs(after[50:] - clean[50:]).mean() < 0.2


@pytest.mark.parametrize("row", [0, 1, 5])
def test_a_sentinel_among_the_first_values_is_forgotten(row):
    values = related(400, 1)
    spoiled = values.copy()
    spoiled[row] = 1e38
    errors = [
        np.abs(forecasts(Auto(), v)[100:, 0] - values[100:]).mean() for v in (values, spoiled)
    ]
    assert errors[1] < 1.1 * errors[0]


@pytest.mark.parametrize("shift", [15, 1000])
def test_a_shift_of_a_steady_series_is_followed_within_a_few_ticks(shift):
    values = noise(700) + shift * (np.arange(700) >= 500)
    assert np.abs(forecasts(Auto(), values)[503:, 0, 0] - shift).max() < 3


def test_a_flat_series_is_harmless_to_the_others():
    values = with_holes(related(2000))
    flat = 1.0 * (np.random.default_rng(0).random(2000) < 0.003)
    alone, beside = Auto().fill_many(values), Auto().fill_many(np.c_[values, flat, np.ones(2000)])
    errors = [np.abs(table[200:, :3] - related(2000)[200:]).mean() for table in (alone, beside)]
    assert errors[1] < 1.03 * errors[0]


def test_noise_that_grows_a_thousandfold_is_soon_covered():
    values = noise(900) * np.where(np.arange(900) < 600, 1, 1000)
    _, _, lower, upper = forecasts(Auto(), values)[650:, :, 0].T
    assert np.mean((lower < values[650:]) & (values[650:] < upper)) > 0.9


@pytest.mark.parametrize(("period", "rows"), [(7, 500), (24, 1200), (36.5, 2000), (288, 5000)])
def test_it_finds_the_period(period, rows):
    angle = 2 * np.pi * np.arange(rows)[:, None] / period + [0, 1, 2]
    model = Auto()
    model.fill_many(with_holes(3 * np.sin(angle) + np.cos(2 * angle) + 0.3 * noise(rows, 3)))
    assert model.explain()["periods"][0] == pytest.approx(period, rel=0.003)


@pytest.mark.parametrize("seed", range(4))
def test_it_finds_no_period_where_there_is_none(seed):
    model = Auto()
    model.fill_many(related(3000, seed=seed))
    assert model.explain()["periods"] == []


@pytest.mark.parametrize(
    ("step", "periods"),
    [("1h", [24, 168]), ("5m", [288, 2016]), ("1d", [7]), ("1b", [5]), ("1mo", [12])],
)
def test_the_engine_takes_the_period_from_the_step(step, periods):
    engine = Engine(Settings(step=step))
    engine.push({"time": "2026-01-01", "values": {"a": 1}})
    assert engine.streams["default"].explain()["periods"] == periods


def test_bounds_hold_for_fills_forecasts_and_intervals():
    values = with_holes(np.clip(3 * np.sin(np.arange(500) / 9)[:, None] + noise(500, 2), 0, 2))
    values[7, 1] = -5
    model = Auto(bounds={0: (0, 2), "*": (0, None)})
    fills = np.array(model.fill_many(values, with_interval=True))[[0, 2, 3]]
    assert np.nanmin(fills[:, np.isnan(values)]) == 0
    assert np.nanmax(fills[:, :, 0]) == 2 < np.nanmax(fills[:, :, 1])
    assert fills[0, 7, 1] == -5
    assert min(step[0].lower for step in model.forecast(60, with_interval=True)) == 0
    with pytest.raises(ValueError, match="lower first"):
        Auto(bounds=(1, 0))


def test_it_shows_what_it_learned():
    values = related(2000)
    values[1:, 2] = values[:-1, 0] + 0.01 * noise(1999)
    explained = learn(Auto(), as_ticks(values)).explain()
    assert explained["forecast_weights"]["c"]["joint"] > 0.99
    assert list(explained["fill_weights"]["a"]) == ["walk", "own", "joint"]
    assert sum(explained["fill_weights"]["a"].values()) == pytest.approx(1)
    assert explained["correlation"][0, 1] == pytest.approx(0.8, abs=0.05)


def test_a_thousand_series_take_linear_room_and_still_borrow():
    common = noise(150).cumsum()[:, None]
    truth = common + 0.05 * noise(150, 1000, seed=1)
    values, sizes = with_holes(truth), []
    for width in 100, 1000:
        model = Auto()
        filled = model.fill_many(values[:, :width])
        sizes.append(len(model.to_bytes()))
    assert sizes[1] < 11 * sizes[0]
    assert np.abs(filled - truth)[100:][np.isnan(values[100:])].mean() < 0.2


def test_later_rows_change_no_earlier_answer():
    values = with_holes(related(600))
    other = np.r_[values[:400], -3 * values[400:]]
    first, second = (np.array(Auto().fill_many(v, with_interval=True)) for v in (values, other))
    np.testing.assert_array_equal(first[:, :400], second[:, :400])


def test_models_that_take_turns_do_not_disturb_each_other():
    one, other, alone = Auto(), Auto(), Auto()
    for tick in as_ticks(with_holes(related(120))):
        one.fill_one(tick)
        other.learn_one({name: 2 * value + 1 for name, value in tick.items()} | {"c": 1.0})
        one.learn_one(tick)
        one.predict_one()
    assert one.to_bytes() == learn(alone, as_ticks(with_holes(related(120)))).to_bytes()


def test_the_state_of_ten_hourly_series_fits_in_110_kb():
    assert len(learn(Auto(period=24), as_ticks(related(50, 10))).to_bytes()) <= 110_000


def test_a_series_that_often_switches_is_followed_at_once():
    switches = np.random.default_rng(0).random(4000) < 0.02
    values = 5.0 * (switches.cumsum() % 2) + 0.01 * noise(4000)
    errors = np.abs(forecasts(Auto(), values)[1000:, 0, 0] - values[1000:])
    assert errors.mean() < 1.05 * np.abs(np.diff(values[999:])).mean()


@pytest.mark.parametrize("period", [24, 48, 96])
def test_two_unequal_peaks_are_one_cycle_and_not_two(period):
    phase = np.arange(30 * period) % period / period
    peaks = np.exp(-(((phase - 0.3) / 0.07) ** 2)) + 1.4 * np.exp(-(((phase - 0.8) / 0.07) ** 2))
    model = Auto()
    model.fill_many(with_holes(peaks + 0.04 * noise(len(phase))))
    assert model.explain()["periods"][0] == pytest.approx(period, rel=0.003)


@pytest.mark.parametrize(
    ("silence", "stretches"), [(1, [70] * 30), (100, [50, 300, 50, 500]), (10**9, [70, 500])]
)
def test_a_silence_does_not_end_the_search_for_a_period(silence, stretches):
    """After one that is longer than its record, the search starts over."""
    model, step = Auto(), 0
    for rows in stretches:
        model.skip(silence)
        steps = np.arange(rows) + (step := step + silence)
        model.fill_many(5 * np.sin(2 * np.pi * steps / 24) + 0.2 * noise(rows, seed=step))
        step += rows
    assert model.explain()["periods"][0] == 24


@pytest.mark.parametrize("names", [(0, 1), (1, 24), ("change", "slow"), ("target", "drift")])
def test_no_name_of_a_series_changes_an_answer(names):
    """The period is found on the way, so that the state is carried over by its keys."""
    values = related(500, 2) + 4 * np.sin(np.pi * np.c_[:500] / 12)
    plain, named = (learn(Auto(), as_ticks(values, given)) for given in ("ab", names))
    assert plain.explain()["periods"]
    assert list(named.predict_one().values()) == list(plain.predict_one().values())


def test_the_search_for_a_period_takes_room_as_it_needs_it():
    model, rows = Auto(), []
    for block in np.random.default_rng(0).normal(size=(5, 90, 2)):
        model.learn_many(block)
        model = from_bytes(model.to_bytes())
        rows.append(len(model._core._state.common.search.history))
    assert rows == [96, 192, 384, 384, 768]
