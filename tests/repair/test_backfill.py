"""What every repair method promises."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import ndimage
from threadpoolctl import threadpool_info, threadpool_limits

from streamfill import backfill
from streamfill._numerics.gaps import interpolated
from streamfill._repair import stages
from streamfill._repair.windows import sliding
from tests.support import ROOT, coverage, related, shared, with_holes

TRUTH = related(400)
VALUES = with_holes(TRUTH)


@pytest.fixture(params=["auto", "ffbs", "bridge"])
def method(request):
    return request.param


def test_observed_values_stay_and_gaps_beat_the_straight_line(method):
    truth = related(1500)
    values = with_holes(truth)
    result, gaps = backfill(values, method, draws=3, seed=0), np.isnan(values)
    for table in result.mean, result.lower, result.upper, *result.draws:
        np.testing.assert_array_equal(table[~gaps], values[~gaps])
    assert (result.std[gaps] > 0).all()
    assert not result.std[~gaps].any()
    assert np.abs(result.mean - truth).mean() < 0.7 * np.abs(interpolated(values) - truth).mean()
    assert 0.92 <= coverage(result, truth, gaps) <= 0.975
    spread = ((np.array(result.draws) - result.mean)[:, gaps] / result.std[gaps]).std()
    assert spread == pytest.approx(1, abs=0.07)


def test_ends_are_marked_as_one_sided(method):
    values = TRUTH.copy()
    values[:20, 0] = values[-30:, 1] = values[100:130, 2] = np.nan
    result = backfill(values, method, seed=0)
    np.testing.assert_array_equal(result.one_sided, np.isnan(values) & [True, True, False])
    assert result.std[-1, 1] > result.std[-30, 1]


def test_frames_come_back_as_their_own_kind():
    expected = backfill(VALUES, period=7).mean
    frame = pd.DataFrame(VALUES, pd.date_range("2026", periods=400), list("abc")).assign(site="x")
    result = backfill(frame, period=7, draws=1)
    assert result.draws[0].index.equals(frame.index)
    assert result.suspect["a"].dtype == bool
    np.testing.assert_allclose(result.mean[list("abc")], expected)
    np.testing.assert_allclose(
        backfill(pl.DataFrame(VALUES, nan_to_null=True), period=7).mean.to_numpy(), expected
    )
    assert backfill(frame["a"]).mean.name == "a"


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), ([1e-12, 1, 1e12], [0, 1e9, 0])])
def test_units_do_not_matter(method, scale, shift):
    plain, other = (backfill(v, method, seed=0) for v in (VALUES, VALUES * scale + shift))
    np.testing.assert_allclose((other.mean - shift) / scale, plain.mean, atol=1e-3)
    np.testing.assert_allclose(other.std / scale, plain.std, atol=1e-3)


def test_degenerate_series_stay_finite(method):
    step = 5.0 * (np.arange(400) >= 50)
    truth = np.c_[TRUTH[:, 0], TRUTH[:, 0], np.full(400, 7.0), step, np.arange(400)]
    result = backfill(with_holes(truth), method, draws=1, seed=0)
    assert np.isfinite([result.mean, result.std, *result.draws]).all()
    assert (result.mean[:, 2] == 7).all()
    assert np.abs(result.mean - truth).mean(axis=0).max() < 0.15


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(25))
def test_tiny_tables_never_crash(method, seed):
    random = np.random.default_rng(seed)
    values = with_holes(
        related([0, 1, 2, 3, 8, 35][seed % 6], random.integers(1, 5)).round(), 0.5, seed
    )
    result = backfill(values, method, period=[None, 4][seed % 2], draws=2, seed=0)
    known = np.broadcast_to(~np.isnan(values).all(axis=0), values.shape)
    for table in result.mean, result.upper, *result.draws:
        np.testing.assert_array_equal(np.isfinite(table), known)


def test_an_empty_column_stays_empty_with_a_message(method):
    with pytest.warns(UserWarning, match="no value was observed in 3"):
        assert np.isnan(backfill(np.c_[VALUES, np.full(400, np.nan)], method).mean[:, 3]).all()


@pytest.mark.parametrize("spike", [60.0, 1e38])
def test_a_spike_is_flagged_and_replaced_only_when_asked(method, spike):
    values = VALUES.copy()
    values[200, 0], values[[199, 201], 0] = TRUTH[200, 0] + spike, np.nan
    values[300:, 1] += 30  # a step is no spike
    kept, replaced = (backfill(values, method, seed=0, replace_suspects=r) for r in (False, True))
    assert np.argwhere(kept.suspect).tolist() == [[200, 0]]
    assert kept.mean[200, 0] == values[200, 0]
    assert np.abs(kept.mean - TRUTH)[[199, 201], 0].max() < 4
    assert replaced.mean[200, 0] == pytest.approx(TRUTH[200, 0], abs=4)


@pytest.mark.parametrize("period", [None, 24])
def test_noiseless_twins_in_long_blackouts_stay_finite(period):
    steps = np.arange(1200)
    wave = 1e9 * np.maximum(np.sin(steps / 4), 0)
    table = np.where(np.c_[steps % 60 > 30], np.nan, np.c_[wave, wave, steps, wave])
    done = backfill(table, "bridge", period, kinds={0: "state", 2: "held"})
    assert np.isfinite([done.mean, done.std]).all()


def test_bounds_hold():
    result = backfill(np.maximum(VALUES, 0), bounds=(0, None), draws=2)
    assert np.min([result.lower, *result.draws]) == 0


def test_very_smooth_signals_are_followed_closely():
    truth = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=(2000, 3)), 15, axis=0)
    values = with_holes(truth)
    assert (
        np.abs(backfill(values).mean - truth).mean()
        < 0.05 * np.abs(interpolated(values) - truth).mean()
    )


def test_a_season_carries_across_a_gap_longer_than_it(method):
    truth = 5 * np.sin(2 * np.pi * np.arange(1000) / 24) + 0.2 * np.random.default_rng(0).normal(
        size=1000
    )
    values = truth.copy()
    values[500:560] = np.nan
    assert np.abs(backfill(values, method, seed=0).mean - truth).max() < 1


def test_windows_leave_no_seam(monkeypatch):
    truth = related(3000)
    values = with_holes(truth)
    values[700:1100, 0] = values[1300:, 1] = values[:1600, 2] = np.nan
    whole = backfill(values)
    monkeypatch.setattr(sliding, "WINDOW", 1000)
    monkeypatch.setattr(sliding, "OVERLAP", 300)
    shares = []
    cut = backfill(values, progress=shares.append)
    assert np.isfinite(cut.mean).all()
    assert 0 < shares[0] < shares[-1] == 1
    np.testing.assert_array_equal(cut.one_sided, whole.one_sided)
    assert np.abs(np.diff(cut.mean, axis=0)).max() < 1.2 * np.abs(np.diff(truth, axis=0)).max()
    short = np.isnan(values[1100:, 0])
    assert np.abs(cut.mean - whole.mean)[1100:, 0][short].mean() < 0.25


def test_a_seed_gives_one_result_on_any_number_of_cores():
    script = """
import hashlib, os, sys
os.cpu_count = lambda: int(os.environ["OPENBLAS_NUM_THREADS"])
import numpy as np, streamfill
random = np.random.default_rng(0)
values = random.normal(size=(1500, 12)).cumsum(axis=0)
values[random.random(values.shape) < 0.2] = np.nan
for method in "auto", "ffbs", "bridge":
    print(hashlib.sha1(np.array(streamfill.backfill(values, method, 24, 2, 7).draws)).hexdigest())
"""
    outputs = [
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"OPENBLAS_NUM_THREADS": n}, cwd=ROOT
        )
        for n in "12"
    ]
    assert outputs[0] == outputs[1]
    assert not np.array_equal(*(backfill(VALUES, draws=1, seed=seed).draws for seed in (1, 2)))


def test_blas_has_one_thread_during_a_repair_and_its_own_number_after(monkeypatch):
    def threads():
        return min(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    def spy(*arguments):
        during.append(threads())
        return repair(*arguments)

    during, repair = [], stages.repair
    monkeypatch.setattr(stages, "repair", spy)
    with threadpool_limits(2):
        before = threads()
        backfill(VALUES)
        assert (during, threads()) == ([1], before)


@pytest.mark.parametrize(("share", "ceiling"), [(0.1, 0.100), (0.5, 0.163)])
def test_the_published_figures_on_etth1(share, ceiling):
    table = pd.read_csv(shared("etth1.csv"), index_col=0)
    training, first = table[table.index < "2017-09"], (table.index < "2018-02").sum()
    truth = ((table - training.mean()) / training.std()).to_numpy()
    values = with_holes(truth, share)
    errors = np.abs(backfill(values, period=24).mean - truth)[first : first + 3408]
    print(error := errors[np.isnan(values[first : first + 3408])].mean())
    assert error <= ceiling


def test_guangzhou_beats_bayotide_and_the_straight_line():
    truth = pd.read_csv(shared("guangzhou.csv"), index_col=0).to_numpy()
    values = with_holes(truth, 0.3)
    ours, line = (
        (t - truth)[np.isnan(values)]
        for t in (backfill(values, period=144).mean, interpolated(values))
    )
    print(figures := [(np.sqrt(np.mean(e**2)), np.abs(e).mean()) for e in (ours, line)])
    assert np.all(figures[0] < np.minimum(figures[1], (3.67, 2.58)))
