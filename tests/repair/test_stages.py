"""The parts of the `auto` repair, each beside a plain form of it."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import streamfill
from streamfill._numerics.gaps import Estimate
from streamfill._repair import calibration, stages
from streamfill._repair.candidates import CANDIDATES, equations, linear_models
from streamfill._repair.candidates.box_cox import BoxCox
from streamfill._repair.candidates.task import with_means
from streamfill._repair.combine import network
from tests.series.feeds import drift, line, miss, without


def test_the_joint_equations_are_a_dense_ridge_regression():
    random, p, terms, lags, rows = np.random.default_rng(0), 3, 4, 2, 60
    table = random.normal(size=(rows, 1 + terms, p))
    root = random.normal(size=(p, p)) + 2 * np.eye(p)
    prior = equations.Prior(*(random.uniform(0.1, 1, shape) for shape in (terms, p, (lags, p))))
    flat = table.reshape(rows, -1)
    own, shared = equations.solve(flat.T @ flat, root @ root.T, prior)

    def misses(slopes):
        own, shared = slopes[: terms * p].reshape(terms, p), slopes[terms * p :].reshape(lags, p, p)
        errors = table[:, 0] - (table[:, 1:] * own).sum(axis=1)
        errors -= np.einsum("tlj,lij->ti", table[:, 1 : 1 + lags], shared)
        sds = prior.equations[:, None] * prior.shared[:, None]
        parts = errors @ root, (own - np.eye(terms, 1)) / prior.own[:, None], shared / sds
        return np.concatenate([part.ravel() for part in parts])

    dense = optimize.least_squares(misses, np.zeros(terms * p + lags * p * p), xtol=1e-14).x
    np.testing.assert_allclose(np.r_[own.ravel(), shared.ravel()], dense, atol=1e-6)


def test_the_network_answers_as_its_formula_says_and_takes_adams_steps_down_its_loss():
    random, size = np.random.default_rng(0), network.BATCH
    inputs, guesses = random.normal(size=(5, size)), random.normal(size=(11, size))
    truth, worth = random.normal(size=size), random.uniform(0.5, 2, size)
    cells = np.vstack([inputs, np.ones(size), guesses, truth, worth], dtype=np.float32).T.copy()
    copy, found = network.Network(inputs, 11).copies[0], np.empty((3, size))
    copy.second[network.WEIGHT] = random.normal(0, 0.5, copy.second.shape[1:])

    def flat(row):
        return np.r_[copy.first[row].ravel(), copy.second[row].ravel()]

    def answers(weights):
        sums = cells[:, :6] @ weights[:96].reshape(6, 16)
        hidden = np.c_[(sums + np.hypot(sums, 0.1)) / 2, np.ones(size)]
        odds = hidden @ weights[96:].reshape(17, 11) + 1.5 * np.eye(11)[0]
        return (special.softmax(odds, axis=1) * cells[:, 6:17]).sum(axis=1)

    def loss(weights):
        errors = np.abs(answers(weights) - truth)
        return np.mean(worth * (errors - 0.02 * np.log(errors + 0.02)))

    weights, mean, square = flat(network.WEIGHT), 0.0, 0.0
    network.run(copy, cells, np.tile(np.arange(size), (3, 1)), True, found)
    for step in 1, 2, 3:
        np.testing.assert_allclose(found[step - 1], answers(weights), atol=1e-4)
        gradient = optimize.approx_fprime(weights, loss, 1e-7)
        mean, square = 0.9 * mean + 0.1 * gradient, 0.99 * square + 0.01 * gradient**2
        move = mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-5)
        weights = weights - 0.02 * (1 - step / 3) * (move + 0.3 * weights)
    np.testing.assert_allclose(flat(network.GRADIENT), gradient, atol=1e-4)
    np.testing.assert_allclose(flat(network.WEIGHT), weights, atol=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_root_is_taken_only_where_steps_grow_with_the_level_and_is_undone(sign):
    values = sign * np.c_[np.exp(drift(0)), drift(1)]
    roots = BoxCox.fitted(values)
    assert roots.power[0] < 0.6 < roots.power[1] == 1
    rooted = roots.take(values)
    np.testing.assert_allclose(roots.undo(Estimate(rooted, 0 * values, rooted[None])).mean, values)


def test_the_tails_are_the_quantiles_of_each_class():
    shapes, classes = [stats.t(4), stats.skewnorm(5, -0.67)], np.arange(200_000) % 2
    errors = np.choose(classes, [own.rvs(len(classes), random_state=0) for own in shapes])
    found = calibration.quantiles(
        errors, np.arange(len(errors)), [calibration.Classes(classes, np.r_[0, 1])]
    )
    expected = np.column_stack([own.ppf(calibration.CHANCES) for own in shapes])
    np.testing.assert_allclose(found[1:-1], expected[1:-1], rtol=0.05)


def test_a_series_with_spikes_is_repaired_by_the_median_around_it():
    """A line through the two readings beside a gap carries each spike into it."""
    random = np.random.default_rng(0)
    spikes = 5.0 * (random.random((4000, 4)) < 0.15)
    truth, gaps = spikes + random.normal(0, 0.1, spikes.shape), random.random(spikes.shape) < 0.2
    seen = without(truth, gaps)
    assert miss(streamfill.backfill(seen).mean, truth, gaps) < 1.05 * miss(0.0, truth, gaps)
    assert miss(np.nan_to_num(line(seen)), truth, gaps) > 1.4 * miss(0.0, truth, gaps)


def test_a_listed_candidate_is_weighed_like_the_others(monkeypatch):
    truth = np.c_[drift(0), drift(1)]
    gaps = np.random.default_rng(0).random(truth.shape) < 0.2

    def oracle(task):
        """A task's tables are standardised."""
        fits = [
            np.polyfit(truth[own, j], task.tables[1][own, j], 1) for j, own in enumerate(~gaps.T)
        ]
        means = np.polyval(np.transpose(fits), truth)
        return with_means(task.proposal_of(linear_models.walk), [means, means])

    before = miss(streamfill.backfill(without(truth, gaps)).mean, truth, gaps)
    monkeypatch.setattr(stages, "CANDIDATES", [*CANDIDATES[:-1], oracle, CANDIDATES[-1]])
    assert miss(streamfill.backfill(without(truth, gaps)).mean, truth, gaps) < 0.1 * before


@pytest.mark.parametrize("corner", [500, 503, 520, 538])
def test_a_corner_in_a_blackout_is_repaired_no_worse_than_by_a_line(corner):
    steps = np.arange(1000)
    truth, gap = np.interp(steps, [0, corner, 1000], [0, corner, 100]), abs(steps - 519.5) < 20
    found = streamfill.backfill(np.where(gap, np.nan, truth)).mean
    line = np.interp(steps, steps[~gap], truth[~gap])
    assert np.abs(found - truth).sum() <= 1.01 * np.abs(line - truth).sum()


def test_a_peak_that_comes_every_night_is_filled_and_not_suspect():
    peaks = np.arange(1200) % 48 == 7
    truth = np.random.default_rng(0).normal(size=1200) + 50 * peaks
    truth[700] += 50
    seen = np.where(abs(np.arange(1200) - 967) < 3, np.nan, truth)
    result = streamfill.backfill(seen, period=48)
    assert np.flatnonzero(result.suspect).tolist() == [700]
    assert result.mean[967] == pytest.approx(50, abs=10)
