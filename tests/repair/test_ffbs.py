from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from streamfill import backfill, pool
from streamfill._repair.methods import ffbs
from streamfill._repair.methods.diagnostics import diagnose
from streamfill._repair.methods.ffbs import Sampler
from tests.support import correlation, kalman, related, shared, with_holes

SIGMA = np.array([[1.0, 0.7], [0.7, 2.0]])


@pytest.mark.parametrize("kept", [1.0, 0.85])
def test_draws_with_fixed_variances_have_the_smoothers_moments(kept):
    values, eye = with_holes(related(25, 2), 0.35), np.eye(2)
    sampler, states, cells = Sampler(values, 0.4, SIGMA, np.random.default_rng(0), kept), [], []
    for _ in range(20_000):
        cells.append(sampler.sweep(with_covariances=False).copy())
        states.append(sampler.chain.states.copy())
    oracle = kalman(values, eye, kept * eye, 0.6 * SIGMA, 0.16 * SIGMA, np.zeros(2), 1e4 * eye)
    deviations = np.array(states) - oracle.smoothed_state.T
    assert np.abs(deviations.mean(axis=0)).max() < 0.03
    covariances = np.einsum("dti,dtj->ijt", deviations, deviations) / 20_000
    np.testing.assert_allclose(covariances, oracle.smoothed_state_cov, atol=0.04)
    t = np.flatnonzero(np.isnan(values).all(axis=1))[0]
    expected = oracle.smoothed_state_cov[:, :, t] + 0.6 * SIGMA
    np.testing.assert_allclose(np.cov(np.array(cells)[:, t].T), expected, atol=0.06)


def test_sampled_precisions_have_the_backward_recursions_mean():
    sampler = Sampler(related(40, 2), 0.4, SIGMA, np.random.default_rng(0))
    total = 0.0
    for _ in range(4000):
        sampler.sweep()
        total += np.linalg.inv(sampler.chain.sigma) / 4000
    beta, expected = sampler.chain.discount, np.linalg.inv(sampler.chain.stored)
    expected[-1] /= 1 - beta
    for t in range(38, -1, -1):
        expected[t] += beta * expected[t + 1]
    np.testing.assert_allclose(total, expected, rtol=0.03)


def test_intervals_follow_a_changing_variance():
    values = with_holes(np.r_[related(600, 2), related(600, 2)[-1] + 5 * related(600, 2, seed=1)])
    std = np.where(np.isnan(values), backfill(values, "ffbs", seed=0).std, np.nan)
    assert np.nanmean(std[800:]) / np.nanmean(std[:400]) == pytest.approx(5, rel=0.25)


def test_diagnostics_tell_good_chains_from_poor():
    normals = np.random.default_rng(0).normal(size=(4, 1000, 1))
    assert diagnose(normals) == pytest.approx((1.0, 4000), rel=0.15)
    sticky = diagnose(signal.lfilter([1], [1, -0.8], normals, axis=1))
    assert sticky.effective_size == pytest.approx(4000 * 0.2 / 1.8, rel=0.25)
    assert diagnose(normals + np.arange(4)[:, None, None]).poor


def test_poor_chains_give_a_warning(monkeypatch):
    monkeypatch.setattr("streamfill._repair.methods.running.ffbs.KEPT", 6)
    with pytest.warns(UserWarning, match="mixed poorly"):
        assert backfill(with_holes(related(100)), "ffbs", seed=0).diagnostics.effective_size < 50


def test_rubins_rule():
    estimates, variances = np.array([1.0, 1.4, 0.7, 1.1]), np.array([0.2, 0.3, 0.25, 0.22])
    between = 1.25 * estimates.var(ddof=1)
    total, dof = variances.mean() + between, 3 * (1 + variances.mean() / between) ** 2
    lower, upper = stats.t.interval(0.95, dof, 1.05, np.sqrt(total))
    assert pool(estimates, variances)[:5] == pytest.approx(
        (1.05, np.sqrt(total), lower, upper, dof)
    )
    assert pool([2, 2], [1, 1]).upper == pytest.approx(3.96, abs=0.001)
    with pytest.raises(ValueError, match="two or more"):
        pool([1], [1])


@pytest.mark.parametrize("method", ["ffbs", "auto"])
def test_pooled_intervals_cover_a_mean(method):
    hits = 0
    for seed in range(250):
        truth = np.random.default_rng(seed).multivariate_normal([1, 2], correlation(2, 0.6), 120)
        tables = backfill(with_holes(truth, 0.3, seed + 1000), method, draws=10, seed=seed).draws
        pooled = pool([t[:, 0].mean() for t in tables], [t[:, 0].var(ddof=1) / 120 for t in tables])
        hits += pooled.lower <= 1 <= pooled.upper
    assert 0.92 <= hits / 250 <= 0.98


def test_the_thesis_claim_on_five_indices():
    table = pd.read_csv(shared("world_indices.csv"), index_col=0).loc["2009-07":"2009-10"]
    truth = table[["SP500", "NIKKEI", "HSI", "FTSE", "DAX"]].to_numpy()
    errors = np.zeros((2, 2))
    for seed in range(10):
        values = np.r_[truth[:1], with_holes(truth[1:], 0.2, seed)]
        hidden = (np.isnan(values) & ~np.isnan(truth))[:-1]
        for row, filled in enumerate(
            [backfill(values, "ffbs", seed=seed).mean, pd.DataFrame(values).ffill().to_numpy()]
        ):
            errors[row] += [
                np.nanmean((filled[:-1] / day - 1)[hidden] ** 2) for day in (truth[:-1], truth[1:])
            ]
    assert (errors[0] < errors[1]).all()


def test_the_chains_stop_when_their_caller_is_interrupted(monkeypatch):
    sweeps = []

    class Interrupted(ThreadPoolExecutor):
        """Its chains run only as the caller leaves."""

        def map(self, run, streams):
            self.late = lambda: list(map(run, streams))
            raise KeyboardInterrupt

        def __exit__(self, *_):
            sweeps.append(sum(len(trace) for _, trace, _ in self.late()))

    monkeypatch.setattr(ffbs, "ThreadPoolExecutor", Interrupted)
    with pytest.raises(KeyboardInterrupt):
        backfill([1.0, np.nan, 3.0, 2.0, 5.0], "ffbs")
    assert sweeps == [0]
