import numpy as np
import pytest
from scipy import linalg
from statsmodels.tsa.api import UnobservedComponents

from streamfill import smooth
from streamfill._repair.methods import smoothing
from tests.support import kalman, related, with_holes

MODEL = (
    np.array([[1.0, 0.0, 0.5], [0.3, 1.0, 0.0]]),
    np.array([[1.0, 0.2, 0.0], [0.0, 0.9, 0.0], [0.0, 0.1, -0.5]]),
    np.array([[1.0, 0.4], [0.4, 2.0]]),
    np.array([[0.3, 0.1, 0.0], [0.1, 0.2, 0.0], [0.0, 0.0, 0.5]]),
    np.array([1.0, 0.0, -1.0]),
    4 * np.eye(3),
)
VALUES = with_holes(related(60, 2), 0.3)


def test_the_smoother_equals_statsmodels():
    result, oracle = smooth(VALUES, *MODEL), kalman(VALUES, *MODEL)
    np.testing.assert_allclose(result.states, oracle.smoothed_state.T, atol=1e-8)
    np.testing.assert_allclose(result.covariances, oracle.smoothed_state_cov.T, atol=1e-8)
    assert result.log_likelihood == pytest.approx(oracle.llf, abs=1e-8)


def test_skipping_and_dummy_variables_give_one_likelihood():
    result = smooth(VALUES, *MODEL)
    assert result.dummy_log_likelihood() == pytest.approx(result.log_likelihood, abs=1e-8)


def test_one_pass_equals_deleting_each_value():
    (design, _, noise, *_), result = MODEL, smooth(VALUES, *MODEL)
    for t, j in np.argwhere(~np.isnan(VALUES))[::3]:
        without = VALUES.copy()
        without[t, j] = np.nan
        oracle, other = kalman(without, *MODEL), 1 - j
        state, covariance = oracle.smoothed_state[:, t], oracle.smoothed_state_cov[:, :, t]
        slope = 0.0 if np.isnan(VALUES[t, other]) else noise[j, other] / noise[other, other]
        loading = design[j] - slope * design[other]
        estimate = loading @ state + slope * np.nan_to_num(VALUES[t, other])
        variance = loading @ covariance @ loading + noise[j, j] - slope * noise[j, other]
        assert result.residuals[t, j] == pytest.approx(VALUES[t, j] - estimate, abs=1e-8)
        assert result.residual_std[t, j] == pytest.approx(np.sqrt(variance), abs=1e-8)
        assert result.influence[t, j] == pytest.approx(
            design[j] @ (result.states[t] - state), abs=1e-8
        )


@pytest.mark.parametrize("vague", [1e6, 1e10])
def test_a_vague_trend_and_season_have_no_negative_variance(vague):
    turn = [[np.cos(0.5), np.sin(0.5)], [-np.sin(0.5), np.cos(0.5)]]
    transition, values = linalg.block_diag([[1, 1], [0, 1]], turn), with_holes(related(80, 1))
    evolution = np.diag([1e-4, 1e-8, 0, 0])
    result = smooth(
        values, [[1, 0, 1, 0]], transition, 1e-2, evolution, np.zeros(4), vague * np.eye(4)
    )
    variances = np.einsum("tii->ti", result.covariances)
    assert 0 < variances.min() < variances[5:].max() < 1


@pytest.mark.parametrize("vague", [1e9, 1e14, 1e30])
def test_a_very_vague_prior_gives_statsmodels_exact_diffuse_smoother(vague):
    oracle = UnobservedComponents(
        values := with_holes(related(90, 1)),
        "local linear trend",
        seasonal=5,
        use_exact_diffuse=True,
    ).smooth([1.0, 0.1, 0.01, 0.01])
    system = oracle.model.ssm
    evolution = system["selection"] @ system["state_cov"] @ system["selection"].T
    model = system["design"], system["transition"], 1.0, evolution, np.zeros(6)
    result = smooth(values, *model, vague * np.eye(6))
    np.testing.assert_allclose(result.states, oracle.smoothed_state.T, atol=1e-5)
    np.testing.assert_allclose(result.covariances, oracle.smoothed_state_cov.T, atol=1e-5)
    assert result.log_likelihood + 3 * np.log(vague) == pytest.approx(oracle.llf, abs=1e-4)
    assert result.dummy_log_likelihood() == pytest.approx(result.log_likelihood, abs=1e-6)


def test_setting_part_of_the_prior_apart_changes_no_result(monkeypatch):
    whole = smooth(VALUES, *MODEL)
    monkeypatch.setattr(smoothing, "VAGUE", 1.0)
    split = smooth(VALUES, *MODEL)
    for name in "states", "covariances", "log_likelihood", "residuals", "residual_std", "influence":
        np.testing.assert_allclose(getattr(split, name), getattr(whole, name), atol=1e-8)


def test_a_matrix_of_the_wrong_shape_is_named():
    with pytest.raises(ValueError, match=r"design must be finite, with the shape \(2, 3\)"):
        smooth(VALUES, np.eye(2), *MODEL[1:])
