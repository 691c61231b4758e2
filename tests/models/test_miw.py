import math

import numpy as np
import pytest
from scipy import linalg

from streamfill import MIWDLM, Level, Matrices, Noise, Regression, Season, Trend
from tests.support import (
    as_ticks,
    assert_equals_kalman,
    correlation,
    coverage,
    kalman,
    learn,
    local_level,
    related,
    with_holes,
)

SIGMA = np.array([[1.0, 1.2, -0.3], [1.2, 4.0, 0.2], [-0.3, 0.2, 0.5]])
F, G = np.array([1.0, 0.3]), np.array([[1.0, 1.0], [0.0, 0.9]])
W, M0, P0 = np.array([[0.3, 0.05], [0.05, 0.1]]), np.array([1.0, -0.5]), np.diag([4.0, 2.0])
N0 = np.array([3.0, 5.0, 2.0])


def explicit(partial, design=F, weight=N0, **more):
    component = Matrices(design, G, W=W, mean=M0, covariance=P0)
    return MIWDLM(component, None, partial, 1.0, Noise("abc", SIGMA, weight), **more)


def printed(steps, design, between):
    """Proposition 4 and section 3, as they stand in the paper. A step is an r by p matrix."""
    m, P, N = np.tile(M0[:, None], 3), P0, np.diag(N0)
    squares = np.sqrt(N) @ SIGMA @ np.sqrt(N)
    for y in steps:
        a, R = G @ m, G @ P @ G.T + W
        Q = design.T @ R @ design + between
        A, e = R @ design @ np.linalg.inv(Q), np.nan_to_num(y - design.T @ a)
        U = np.diag(np.prod(~np.isnan(y), axis=0))
        m, P = a + A @ e @ U, R - A @ Q @ A.T * np.trace(U) / 3
        N = N + np.diag(np.sum(~np.isnan(y), axis=0))
        squares = squares + U @ e.T @ np.linalg.inv(Q) @ e @ U
    Q = design.T @ (G @ P @ G.T + W) @ design + between
    return design.T @ G @ m, Q, squares / np.sqrt(np.outer(np.diag(N), np.diag(N))), np.diag(N)


def assert_forecast(forecast, expected):
    for found, wanted in zip(
        (forecast.f, forecast.Q, forecast.S, forecast.N), expected, strict=True
    ):
        np.testing.assert_allclose(found, wanted, rtol=1e-8)


@pytest.mark.parametrize("partial", ["conditional", "paper", "drop"])
def test_equals_the_kalman_filter_wherever_the_rule_is_exact(partial):
    values = with_holes(related(200), 0.3 * (partial == "conditional"))
    values[50:60] = np.nan
    eye = np.eye(3)
    design = np.kron(eye, F)
    prior = np.tile(M0, 3), np.kron(SIGMA, P0)
    oracle = kalman(values, design, np.kron(eye, G), SIGMA, np.kron(SIGMA, W), *prior)
    assert_equals_kalman(explicit(partial, weight=math.inf), values, design, SIGMA, oracle)


def test_components_are_the_textbook_matrices():
    cos, sin = math.cos(2 * math.pi / 4), math.sin(2 * math.pi / 4)
    transition = linalg.block_diag([[1, 1], [0, 0.8]], [[cos, sin], [-sin, cos]], [[-1]])
    prior = {"mean": 0.5, "covariance": 3.0}
    components = [Trend(0.8, W=[0.2, 0.01], **prior), Season(4, W=0.05, **prior)]
    model = MIWDLM(components, noise=Noise("abc", SIGMA, math.inf))
    values, design = with_holes(related(100)), np.kron(np.eye(3), [1, 0, 1, 0, 1])
    evolution = np.kron(SIGMA, np.diag([0.2, 0.01, 0.05, 0.05, 0.05]))
    prior = np.full(15, 0.5), np.kron(SIGMA, 3 * np.eye(5))
    oracle = kalman(values, design, np.kron(np.eye(3), transition), SIGMA, evolution, *prior)
    assert_equals_kalman(model, values, design, SIGMA, oracle)


def test_the_paper_rule_is_equations_12_to_15():
    values = with_holes(related(150), 0.3)
    model = learn(explicit("paper"), as_ticks(values))
    assert_forecast(model.predict_rows(), printed(values[:, None], F[:, None], np.eye(1)))


@pytest.mark.parametrize("between", [np.eye(2), np.array([[2.0, 0.6], [0.6, 0.7]])])
@pytest.mark.parametrize(("partial", "missing"), [("paper", 0.2), ("conditional", 0), ("drop", 0)])
def test_matrix_observations_follow_the_paper(partial, missing, between):
    design = np.array([[1.0, 0.5], [0.3, 2.0]])
    steps = with_holes(related(120), missing).reshape(60, 2, 3)
    model = explicit(partial, design, row_covariance=between)
    for step in steps:
        model.learn_rows(as_ticks(step))
    assert_forecast(model.predict_rows(2), printed(steps, design, between))


def test_partial_matrix_observations_are_exact_given_sigma():
    design, between = np.array([[1.0, 0.5], [0.3, 2.0]]), np.array([[2.0, 0.6], [0.6, 0.7]])
    steps = with_holes(related(120), 0.3).reshape(60, 2, 3)
    model = explicit("conditional", design, math.inf, row_covariance=between)
    for step in steps:
        model.learn_rows(as_ticks(step))
    stacked, cells = steps.transpose(0, 2, 1).reshape(60, 6), np.kron(np.eye(3), design.T)
    noises = np.kron(SIGMA, between), np.kron(SIGMA, W)
    oracle = kalman(
        stacked, cells, np.kron(np.eye(3), G), *noises, np.tile(M0, 3), np.kron(SIGMA, P0)
    )
    expected = (cells @ oracle.predicted_state[:, -1])[::2]
    np.testing.assert_allclose(model.predict_joint().mean, expected, atol=1e-8)


def test_discounts_follow_west_and_harrison():
    values, delta, beta = related(80, 1)[:, 0], 0.8, 0.9
    level = Level(discount=delta, mean=0, covariance=5)
    model = MIWDLM(level, variance_discount=beta, noise=Noise(["y"], [[2.0]], 4))
    m, C, n, d = 0.0, 5.0, 4.0, 8.0
    for y in values:
        model.learn_one(y)
        q = C / delta + 1
        n, d = beta * n + 1, beta * d + (y - m) ** 2 / q
        m, C = m + C / delta / q * (y - m), C / delta / q
    forecast = model.predict_one(with_interval=True)
    assert forecast[:2] == pytest.approx((m, math.sqrt((C / delta + 1) * d / n)))


def test_all_rules_agree_with_nothing_missing():
    models = [MIWDLM(period=6, partial=rule) for rule in ("conditional", "paper", "drop")]
    joints = [learn(model, as_ticks(related(200))).predict_joint() for model in models]
    for joint in joints[1:]:
        np.testing.assert_allclose(joint.mean, joints[0].mean, rtol=1e-7)
        np.testing.assert_allclose(joint.covariance, joints[0].covariance, rtol=1e-7)


@pytest.mark.parametrize("ratio", [0.0, 0.1, 2.0])
@pytest.mark.parametrize("seed", range(3))
def test_correlation_is_unbiased_with_30_percent_missing(seed, ratio):
    sigma = correlation(2, 0.8)
    values = with_holes(local_level(5000, sigma, ratio * sigma, seed), 0.3, seed + 10)
    found = {}
    for rule in "conditional", "paper":
        model = MIWDLM(partial=rule)
        model.fill_many(values)
        found[rule] = model.covariance[0, 1] / np.sqrt(np.diag(model.covariance).prod())
    assert found["conditional"] == pytest.approx(0.8, abs=0.03)
    assert found["paper"] < 0.62


def test_the_new_rules_forecast_better_than_dropping():
    errors = dict.fromkeys(["conditional", "paper", "drop"], 0.0)
    for seed in range(40):  # the paper's simulation, with more of it missing
        truth = local_level(100, correlation(2, 0.8), np.eye(2), seed)
        for rule in errors:
            model = MIWDLM(Level(W=1.0), partial=rule, noise=Noise("ab", np.eye(2)))
            model.learn_one(as_ticks(truth)[0])
            for row, tick in zip(
                truth[1:], as_ticks(with_holes(truth, 0.3, seed)[1:]), strict=True
            ):
                errors[rule] += np.sum((row - model.predict_joint().mean) ** 2)
                model.learn_one(tick)
    assert max(errors["conditional"], errors["paper"]) < 0.9 * errors["drop"]


def test_intervals_cover_on_the_models_own_data():
    truth = local_level(8000, SIGMA, 0.3 * SIGMA)
    values, gaps = with_holes(truth), np.zeros(truth.shape, bool)
    for start in range(100, 8000, 30):
        gaps[start : start + 15, start // 30 % 3] = True
    values[gaps] = np.nan
    model = MIWDLM(Level(W=0.3))
    fills = model.fill_many(values, with_interval=True)
    assert 0.93 <= coverage(fills, truth, gaps) <= 0.97
    assert 0.93 <= coverage(fills, truth, np.isnan(values) & ~gaps) <= 0.97
    np.testing.assert_allclose(model.covariance, SIGMA, atol=0.3)


def test_only_the_silent_series_becomes_uncertain():
    model = learn(MIWDLM(), as_ticks(related(300)))
    before = model.predict_one(with_interval=True)
    learn(model, as_ticks(related(400)[300:, :2]))
    after = model.predict_one(with_interval=True)
    assert after["c"].std > 2 * before["c"].std
    assert after["a"].std == pytest.approx(before["a"].std, rel=0.2)


def test_a_variance_discount_lets_the_covariance_drift():
    values = np.r_[related(1500, 1), 5 * related(300, 1, seed=1)]
    found = []
    for discount in 0.98, 1.0:
        model = MIWDLM(Level(W=0.3), variance_discount=discount)
        model.fill_many(values)
        found.append(model.covariance[0, 0])
    assert found[0] == pytest.approx(25, rel=0.4)
    assert found[1] < 12


def test_a_regressor_can_join_later():
    random, model = np.random.default_rng(0), MIWDLM([Level(), Regression()])
    learn(model, [{"a": random.normal(), "b": random.normal()} for _ in range(50)])
    for x in random.normal(size=300):
        model.learn_one({"a": 4 * x + random.normal(), "b": random.normal()}, {"x": x})
    assert model.predict_one({"x": 2}) == pytest.approx({"a": 8, "b": 0}, abs=0.7)


def test_a_series_that_noise_names_is_not_invented():
    model = MIWDLM(noise=Noise("ab", np.eye(2)))
    model.learn_one({"a": 1e9})
    assert model.predict_one() == model.fill_one({}) == {"a": 1e9}
    assert model.fill_one({"b": 2.0}) == {"a": 1e9, "b": 2.0}


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: MIWDLM(partial="other"), "partial"),
        (lambda: MIWDLM(variance_discount=0), "variance_discount"),
        (lambda: MIWDLM([Level(), Trend()]), "one level"),
        (lambda: MIWDLM([]), "at least one"),
        (lambda: Level(discount=1.5), "discount"),
        (lambda: Level(discount=0.9, W=1), "not both"),
        (lambda: Trend(W=[[1, 2], [2, 1]]), "semi-definite"),
        (lambda: Trend(mean=[1, 2, 3]), "2 numbers"),
        (lambda: Matrices([1, 0], [[1]]), "square"),
        (lambda: Season(24, harmonics=0), "harmonics"),
        (lambda: Noise("ab", [[1, 1], [1, 1]]), "positive definite"),
        (lambda: explicit("paper", np.eye(2)).learn_rows([{"a": 1}] * 3), "2 rows"),
    ],
)
def test_bad_arguments_name_the_cause(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
