import math

import numpy as np
import pandas as pd
import pytest

from streamfill import PSPP, Level, Matrices, Noise, Regression, Season, Trend
from streamfill._api.model import core_of
from streamfill._core import batch
from tests.support import (
    as_ticks,
    assert_equals_kalman,
    correlation,
    coverage,
    kalman,
    learn,
    local_level,
    related,
    shared,
    with_holes,
)

V = np.array([[1.0, 2.0], [2.0, 5.0]])
COS, SIN = math.cos(math.pi / 6), math.sin(math.pi / 6)
TRANSITIONS = {
    "LL": np.eye(2),
    "LT": np.array([[1.0, 1.0], [0.0, 1.0]]),
    "LS": np.array([[1, 0, 0], [0, COS, SIN], [0, -SIN, COS]]),
}


def simulate(transition, seed, rows=500):
    """Section 5.1."""
    random = np.random.default_rng(seed)
    state, values = random.normal(size=len(transition)), random.multivariate_normal([0, 0], V, rows)
    for row, shock in zip(values, random.normal(size=(rows, len(transition))), strict=True):
        state = transition @ state + shock
        row += state[:2]
    return values


def joint_model(transition, noise, **more):
    states = Matrices(np.eye(len(transition), 2), transition, W=1.0, covariance=1.0)
    return PSPP(states, variance_discount=1.0, noise=noise, **more)


def forecasts(model, values):
    return batch.run(core_of(model), ["a", "b"], values, [], np.empty((len(values), 0)), (0, 1))[1][
        :, 0
    ]


@pytest.mark.parametrize("variance", ["matrix", "scalar"])
@pytest.mark.parametrize("name", TRANSITIONS)
def test_equals_the_kalman_filter_when_v_is_known(name, variance):
    transition, eye = TRANSITIONS[name], np.eye(len(TRANSITIONS[name]))
    values = with_holes(simulate(transition, 0, 150), 0.3)
    oracle = kalman(values, eye[:2], transition, V, eye, np.zeros(len(eye)), eye)
    model = joint_model(transition, Noise("ab", V, math.inf), variance=variance)
    assert_equals_kalman(model, values, eye[:2], V, oracle)


def test_each_series_can_have_its_own_components():
    prior = {"W": 1.0, "mean": 0.0, "covariance": 1.0}
    components = {"a": Level(**prior), "b": Season(12, 1, **prior)}
    values, eye = with_holes(simulate(TRANSITIONS["LS"], 0, 100)), np.eye(3)
    oracle = kalman(values, eye[:2], TRANSITIONS["LS"], V, eye, np.zeros(3), eye)
    model = PSPP(components, noise=Noise("ab", V, math.inf))
    assert_equals_kalman(model, values, eye[:2], V, oracle)


@pytest.mark.parametrize("doubt", [None, np.array([[2, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]]) / 1e3])
def test_the_matrix_model_is_section_4_3_with_the_discounts_of_5_2(doubt):
    C, values = TRANSITIONS["LT"], simulate(TRANSITIONS["LT"], 1, 60)
    evolution = {"discount": [0.5, 0.7]} if doubt is None else {"W": 1.0}
    states = Matrices(np.eye(2), C, covariance=1.0, **evolution)
    noise = Noise("ab", V + np.eye(2), 200)
    model = PSPP(states, variance_discount=1.0, noise=noise, kronecker=doubt)
    duplication = np.array([[1, 0, 0], [0, 1, 0], [0, 1, 0], [0, 0, 1]])
    m, P, estimate, eta = np.zeros(2), np.eye(2), V + np.eye(2), 200
    for y, tick in zip(values, as_ticks(values), strict=True):
        root = np.diag([0.5, 0.7] ** np.array(-0.5))
        R = root @ C @ P @ C.T @ root if doubt is None else C @ P @ C.T + np.eye(2)
        np.testing.assert_allclose(model.predict_joint().mean, C @ m, rtol=1e-8, atol=1e-8)
        np.testing.assert_allclose(model.predict_joint().covariance, R + estimate, rtol=1e-8)
        model.learn_one(tick)
        e, eta = y - C @ m, eta + 1
        estimate = estimate + (np.outer(e, e) - R - estimate) / eta
        inverse = np.linalg.inv(R + estimate)
        m, P = C @ m + R @ inverse @ e, R - R @ inverse @ R
        if doubt is not None:
            wing = np.kron(e[None], R) @ duplication
            P = P + wing @ (doubt / eta) @ wing.T


def test_the_scalar_model_is_the_conjugate_estimate():
    values = with_holes(3 * simulate(np.eye(2), 2, 2000))
    oracle = kalman(values, np.eye(2), np.eye(2), V, np.eye(2), np.zeros(2), np.eye(2))
    model = learn(joint_model(np.eye(2), Noise("ab", V, 2), variance="scalar"), as_ticks(values))
    squares = np.sum(oracle.standardized_forecasts_error**2)
    estimate = (2 + squares) / (2 + np.isfinite(values).sum())
    np.testing.assert_allclose(model.covariance, estimate * V)
    assert estimate == pytest.approx(9, rel=0.1)


def test_the_scalar_model_needs_no_prior():
    values = local_level(3000, np.eye(2), 0.5 * np.eye(2))
    for scale in 1e-9, 1e9:
        model = PSPP(variance="scalar")
        model.fill_many(scale * with_holes(values) + scale * 1e4)
        np.testing.assert_allclose(model.covariance / scale**2, np.eye(2), atol=0.25)


def test_static_regression_is_the_bayesian_posterior():
    random = np.random.default_rng(0)
    xs = random.normal(size=(40, 2))
    ys = xs @ [2.0, -1.0] + random.normal(size=40)
    regression = Regression(["u", "v"], mean=[1, 0], covariance=4.0)
    model = PSPP(regression, noise=Noise(["y"], [[1.0]], math.inf))
    for y, x in zip(ys, as_ticks(xs, "uv"), strict=True):
        model.learn_one(y, x)
    covariance = np.linalg.inv(np.eye(2) / 4 + xs.T @ xs)
    mean = covariance @ (np.array([1, 0]) / 4 + xs.T @ ys)
    forecast = model.predict_one({"u": 1, "v": 0}, with_interval=True)
    assert forecast[:2] == pytest.approx((mean[0], math.sqrt(covariance[0, 0] + 1)))


@pytest.mark.parametrize("name", TRANSITIONS)
def test_the_papers_simulations(name):
    known = learned = estimates = 0.0
    for seed in range(200):
        values = simulate(TRANSITIONS[name], seed)
        oracle = joint_model(TRANSITIONS[name], Noise("ab", V, math.inf))
        model = joint_model(TRANSITIONS[name], Noise("ab", np.eye(2), 1))
        known += np.mean((forecasts(oracle, values) - values) ** 2, axis=0)
        path = []
        for part in np.split(values, [*range(1, 12), 20, 50, 100]):
            path.append(forecasts(model, part))
            assert np.linalg.eigvalsh(model.covariance).min() > 0
        learned += np.mean((np.vstack(path) - values) ** 2, axis=0)
        estimates += model.covariance / 200
    assert (learned < 1.1 * known).all()
    np.testing.assert_allclose(estimates, V, rtol=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_the_covariance_stays_positive_definite_on_hostile_data(seed):
    random = np.random.default_rng(seed)
    values = random.standard_cauchy((400, 4)) * (random.random((400, 1)) < 0.5)
    values[:, 3] = values[:, 2]
    for model in PSPP(Level(W=10.0)), PSPP(Level(discount=0.2), noise=Noise("abcd", np.eye(4))):
        for tick in as_ticks(with_holes(values, 0.3, seed)):
            model.learn_one(tick)
            assert np.linalg.cholesky(model.covariance).diagonal().all()


def test_the_floor_does_not_depend_on_units():
    values, units = with_holes(simulate(np.eye(2), 3)), np.array([1e-6, 1e6])
    results = []
    for scale in np.ones(2), units:
        states = Matrices(np.eye(2), np.eye(2), W=scale**2, covariance=scale**2)
        model = PSPP(states, noise=Noise("ab", np.diag(scale**2)))
        results.append(forecasts(model, values * scale) / scale)
    np.testing.assert_allclose(*results, atol=1e-7)


def test_us_investment_is_forecast_at_least_as_well_as_in_the_paper():
    values = pd.read_csv(shared("us_investment.csv"), index_col=0).to_numpy()
    mean, noise = values[:36].mean(axis=0), np.cov(values[:36].T)
    assert mean == pytest.approx([80.622, 4.047], abs=1e-3)
    states = Matrices(np.eye(2), TRANSITIONS["LT"], discount=[0.2, 0.4], mean=mean, covariance=1000)
    model = PSPP(states, variance_discount=1.0, noise=Noise("ab", noise))
    errors = forecasts(model, values[36:100].copy()) - values[36:100]
    assert (np.mean(errors**2, axis=0) <= [111.165, 66.941]).all()


def test_intervals_cover_on_the_models_own_data():
    truth = simulate(np.eye(2), 0, 8000)
    values, gaps = with_holes(truth), np.zeros(truth.shape, bool)
    for start in range(100, 8000, 20):
        gaps[start : start + 10, start // 20 % 2] = True
    values[gaps] = np.nan
    fills = PSPP(Level(W=1.0)).fill_many(values, with_interval=True)
    assert 0.93 <= coverage(fills, truth, gaps) <= 0.97
    assert 0.93 <= coverage(fills, truth, np.isnan(values) & ~gaps) <= 0.97


def test_the_default_finds_the_correlation_with_30_percent_missing():
    model = PSPP()
    model.fill_many(with_holes(related(5000, 2), 0.3))
    scale = np.sqrt(np.diag(model.covariance))
    np.testing.assert_allclose(
        model.covariance / np.outer(scale, scale), correlation(2, 0.8), atol=0.03
    )


def test_each_series_learns_its_own_speed():
    values = local_level(3000, np.diag([1.0, 1e-4]), np.diag([1e-4, 1.0]))
    model = PSPP()
    model.fill_many(values)
    before = model.predict_one()
    model.learn_one({name: value + 1 for name, value in before.items()})
    moves = [model.predict_one()[name] - before[name] for name in before]
    assert moves == pytest.approx([0.0, 1.0], abs=0.12)


def test_a_series_that_the_matrices_cannot_place_is_refused():
    with pytest.raises(ValueError, match="fix its series"):
        joint_model(np.eye(2), Noise("ab", V)).learn_one({"c": 1.0})
    with pytest.raises(ValueError, match="'b' has no scale"):
        PSPP({"a": Trend(W=1.0)}).learn_one({"a": 1.0, "b": 1.0})
