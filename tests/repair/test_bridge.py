import numpy as np
import pytest
from scipy import optimize
from statsmodels.tsa.api import VAR

from streamfill import bridge
from streamfill._repair.candidates.autoregression import Autoregression, Form
from tests.support import conditional, with_holes

LAGS = np.array([[[0.5, 0.2], [-0.1, 0.7]], [[0.2, 0.0], [0.1, -0.3]]])
NOISE = np.array([[1.0, 0.6], [0.6, 2.0]])


def simulate(rows, seed=0):
    values = np.random.default_rng(seed).multivariate_normal([0, 0], NOISE, rows)
    for t in range(2, rows):
        values[t] += 1 + LAGS[0] @ values[t - 1] + LAGS[1] @ values[t - 2]
    return values


def steered(history, controls):
    path = list(history)
    for control in controls.reshape(-1, 2):
        path.append(1 + LAGS[0] @ path[-1] + LAGS[1] @ path[-2] + control)
    return np.array(path[len(history) :])


def test_the_corrected_weights_give_the_worked_example():
    path = bridge([9, 10], 5, 15, coefficients=[0.6, 0.3], intercept=1)
    assert path == pytest.approx([10.662, 11.445, 12.176, 13.011, 13.616], abs=5e-4)


@pytest.mark.parametrize("noise", [np.eye(2), NOISE])
@pytest.mark.parametrize("end", [[9.0, -4.0], [9.0, None]])
def test_it_equals_a_generic_constrained_solver_that_hits_the_endpoint(end, noise):
    history, target = simulate(5), np.array(end, float)
    known, weight = ~np.isnan(target), np.kron(np.eye(7), np.linalg.inv(noise))
    hit = {"type": "eq", "fun": lambda u: (steered(history, u)[-1] - target)[known]}
    best = optimize.minimize(lambda u: u @ weight @ u, np.zeros(14), constraints=hit, tol=1e-13)
    path = bridge(history, 6, end, coefficients=LAGS, intercept=1, noise=noise)
    np.testing.assert_allclose(path, steered(history, best.x)[:-1], atol=1e-4)


def test_intervals_are_the_gaussian_conditional():
    history = simulate(5)
    free = steered(history, np.zeros(10)).ravel()
    response = np.array([steered(history, unit).ravel() - free for unit in np.eye(10)]).T
    covariance = response @ np.kron(np.eye(5), NOISE) @ response.T
    mean, std = conditional(free, covariance, np.r_[np.full(8, np.nan), 3.0, np.nan])
    path = bridge(
        history, 4, [3, None], coefficients=LAGS, intercept=1, noise=NOISE, with_interval=True
    )
    np.testing.assert_allclose(
        [path.mean.ravel(), path.std.ravel()], [mean[:8], std[:8]], atol=1e-9
    )


def test_the_fitted_model_is_statsmodels_and_bic_finds_its_order():
    history = simulate(800)
    fit = VAR(history).fit(2)
    expected = bridge(history, 5, [0, 0], coefficients=fit.coefs, intercept=fit.intercept)
    np.testing.assert_allclose(bridge(history, 5, [0, 0], order=2), expected, atol=1e-8)
    np.testing.assert_allclose(bridge(history, 5, [0, 0], order=None), expected, atol=1e-8)
    scaled = bridge(history * [1e-9, 1e9], 5, [0, 0], order=2)
    np.testing.assert_allclose(scaled / [1e-9, 1e9], expected, atol=1e-6)


@pytest.mark.parametrize("slopes", [[2.0, -1.0], [[2.0, 1.0], [-1.0, 0.5]]])
def test_a_regression_spreads_its_miss_evenly(slopes):
    x = np.random.default_rng(0).normal(size=(24, 2))
    exact = x @ slopes + 3
    path = bridge(exact[:20], 3, exact[23] + 8, x=x)
    np.testing.assert_allclose(path.T, exact[20:23].T + np.array([2, 4, 6]), atol=1e-8)


def test_many_gaps_at_once_are_dense_gaussian_conditioning():
    values = simulate(30)
    values[2:] = with_holes(values[2:], 0.4)
    model = Autoregression(Form(2, 2), np.nan_to_num(values), [])
    model._lags[1:], model._offsets[:] = -LAGS, 1.0
    model._sd[:] = np.sqrt(NOISE.diagonal())
    model._correlations[:] = NOISE / np.outer(model._sd[0], model._sd[0])
    free = steered(values[:2], np.zeros(56)).ravel()
    response = np.array([steered(values[:2], unit).ravel() - free for unit in np.eye(56)]).T
    covariance = response @ np.kron(np.eye(28), NOISE) @ response.T
    mean, std = conditional(free, covariance, values[2:].ravel())
    normals = np.random.default_rng(0).normal(size=(20_000, np.isnan(values).sum()))
    estimate = model.fill(np.isnan(values), normals)
    np.testing.assert_allclose(estimate.mean[2:].ravel(), mean, atol=1e-4)
    np.testing.assert_allclose(estimate.std[2:].ravel(), std, atol=1e-4)
    np.testing.assert_allclose(estimate.draws.std(axis=0)[2:].ravel(), std, atol=0.04)


@pytest.mark.parametrize(("p", "own", "cross"), [(3, 4, 0), (5, 4, 1), (11, 3, 2)])
def test_own_lags_beyond_the_shared_ones_give_the_dense_solution_and_its_sums(p, own, cross):
    random, rows = np.random.default_rng(p), 40
    values = random.normal(size=(rows, p))
    missing = np.vstack([np.zeros((1, p), bool), random.random((rows - 1, p)) < 0.4])
    model = Autoregression(Form(own, cross), values, [])
    model._lags[1:] = random.normal(0, 0.3, (own, p, p))
    model._lags[1 + cross :] *= np.eye(p)
    model._sd[:] = random.uniform(0.5, 2, (rows, p))
    model._correlations[:] = correlation = np.corrcoef(random.normal(size=(p, 3 * p)))
    design = np.zeros((rows, p, rows, p))
    for t, lag in np.ndindex(rows, own + 1):
        design[t, :, max(t - lag, 0)] += model._lags[lag] / model._sd[t, :, None]
    design, cells = design[1:].reshape(-1, rows * p), missing.ravel()
    weighted = design[:, cells].T @ np.kron(np.eye(rows - 1), np.linalg.inv(correlation))
    covariance = np.linalg.inv(weighted @ design[:, cells])
    mean = -covariance @ weighted @ design[:, ~cells] @ values[~missing]
    slopes = design[:, cells].reshape(rows - 1, p, -1)
    spreads = slopes @ covariance @ slopes.mT
    estimate = model.fill(missing)
    np.testing.assert_allclose(estimate.mean[missing], mean, atol=1e-4)
    np.testing.assert_allclose(estimate.std[missing] ** 2, covariance.diagonal(), atol=1e-4)
    np.testing.assert_allclose(model._sums.residual_cov[0], spreads.sum(axis=0), atol=1e-3)
    np.testing.assert_allclose(model._sums.variance[1:], spreads.diagonal(0, 1, 2), atol=1e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, None, 3], 2, 5), "no gaps"),
        (([1, 2], 2, 5), "needs 3 rows"),
        (([1, 2, 4, 3], -1, 5), "steps"),
        (([1, 2, 4, 3], 2, [5, 6]), "each of the 1"),
        (([1, 2, 4, 8], 500, 5), "explodes"),
    ],
)
def test_bad_arguments_name_the_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        bridge(*arguments)
