import numpy as np
import pytest
from scipy import special, stats

from streamfill import MIW, MatrixT

S = np.array([[2.0, 0.6, 0.1], [0.6, 1.0, -0.2], [0.1, -0.2, 0.5]])
N = np.array([9.0, 14.0, 22.0])
Q = np.array([[1.5, 0.4], [0.4, 0.8]])
F = np.arange(6.0).reshape(2, 3)


def test_the_density_is_equation_5():
    v, p, at = 3.5, 3, S + 0.3 * np.eye(3)
    power = (2 * v + N.mean() - p - 1) / 2
    constant = power * np.log(np.linalg.det(S) * N.prod() / 2**p) - special.multigammaln(power, p)
    kernel = -(v + N.sum() / (2 * p)) * np.log(np.linalg.det(at))
    kernel -= np.trace(np.sqrt(np.outer(N, N)) * S @ np.linalg.inv(at)) / 2
    assert MIW(S, N, v).logpdf(at) == pytest.approx(constant + kernel)


def test_draws_have_the_mean_and_the_marginals():
    distribution = MIW(S, N)
    draws = distribution.sample(40_000, seed=0)
    np.testing.assert_allclose(draws.mean(axis=0), distribution.mean(), atol=0.02)
    np.testing.assert_allclose(distribution.marginal([0, 2]).mean(), distribution.mean()[::2, ::2])
    one = distribution.marginal([1])
    gamma = stats.invgamma(one.v + N[1] / 2 - 1, scale=N[1] * S[1, 1] / 2)
    assert one.logpdf([[0.7]]) == pytest.approx(gamma.logpdf(0.7))
    assert stats.kstest(draws[:, 1, 1], gamma.cdf).pvalue > 0.01


def test_one_row_is_a_multivariate_t():
    dof = N.mean()
    shape = 1.5 * S * np.sqrt(np.outer(N, N)) / dof
    expected = stats.multivariate_t(F[0], shape, dof).logpdf([1, 0, 2])
    assert MatrixT(F[:1], [[1.5]], S, N).logpdf([1, 0, 2]) == pytest.approx(expected)


def test_the_matrix_t_satisfies_bayes_rule():
    y, sigma = F + np.array([[0.3, -1, 0.2], [1, 0.5, -0.4]]), S + np.eye(3)
    squares = S * np.sqrt(np.outer(N, N)) + (y - F).T @ np.linalg.inv(Q) @ (y - F)
    posterior = MIW(squares / np.sqrt(np.outer(N + 2, N + 2)), N + 2)
    joint = stats.matrix_normal(F, Q, sigma).logpdf(y) + MIW(S, N).logpdf(sigma)
    assert MatrixT(F, Q, S, N).logpdf(y) == pytest.approx(joint - posterior.logpdf(sigma))


def test_matrix_t_draws_have_its_moments():
    distribution = MatrixT(F, Q, S, N)
    draws = distribution.sample(60_000, seed=0)
    np.testing.assert_allclose(draws.mean(axis=0), distribution.mean(), atol=0.03)
    expected = np.kron(Q, MIW(S, N).mean())
    np.testing.assert_allclose(np.cov(draws.reshape(-1, 6).T), expected, atol=0.05)
    column = distribution.marginal([2]).sample(60_000, seed=1)
    np.testing.assert_allclose(np.cov(column[:, :, 0].T), expected[2::3, 2::3], atol=0.05)


def test_impossible_parameters_are_refused():
    with pytest.raises(ValueError, match="positive definite"):
        MIW([[1, 2], [2, 1]], 5)
    with pytest.raises(ValueError, match="too few"):
        MIW(S, 1).mean()
