"""Data and oracles that several test modules use."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

ROOT = Path(__file__).resolve().parent.parent


def shared(name):
    """A file of real data. It is not part of the project, so tests skip without it."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/data/{name}")
    return path


def correlation(size, rho):
    return np.full((size, size), rho) + (1 - rho) * np.eye(size)


def local_level(rows, noise, evolution, seed=0):
    random, zero = np.random.default_rng(seed), np.zeros(len(noise))
    level = random.multivariate_normal(zero, evolution, rows).cumsum(axis=0)
    return level + random.multivariate_normal(zero, noise, rows)


def related(rows, series=3, seed=0):
    """Wandering series with correlation 0.8, whose one-step errors have an sd near 1.3."""
    return local_level(rows, correlation(series, 0.8), 0.3 * correlation(series, 0.8), seed)


def with_holes(values, share=0.2, seed=1):
    return np.where(np.random.default_rng(seed).random(values.shape) < share, np.nan, values)


def as_ticks(values, names="abcdefghij"):
    return [dict(zip(names, row, strict=False)) for row in values.tolist()]


def learn(model, ticks):
    for tick in ticks:
        model.learn_one(tick)
    return model


def kalman(values, design, transition, noise, evolution, mean, covariance):
    """statsmodels' filter and smoother. The prior is one step before the first row."""
    size = len(transition)
    oracle = KalmanSmoother(len(design), size, size, tolerance=0)
    oracle.bind(np.ascontiguousarray(values))
    oracle["design"], oracle["transition"], oracle["selection"] = design, transition, np.eye(size)
    oracle["obs_cov"], oracle["state_cov"] = noise, evolution
    oracle.initialize_known(transition @ mean, transition @ covariance @ transition.T + evolution)
    return oracle.smooth()


def conditional(mean, covariance, row):
    """The mean and sd of each entry of a Gaussian vector, given those that are not NaN."""
    seen = ~np.isnan(row)
    weights = covariance[:, seen] @ np.linalg.inv(covariance[np.ix_(seen, seen)])
    variance = np.diag(covariance - weights @ covariance[seen])
    return mean + weights @ (row - mean)[seen], np.sqrt(np.where(seen, 0.0, variance))


def assert_equals_kalman(model, values, design, noise, oracle):
    """Every joint forecast and every fill, to 1e-8."""
    for t, tick in enumerate(as_ticks(values)):
        mean = design @ oracle.predicted_state[:, t]
        covariance = design @ oracle.predicted_state_cov[:, :, t] @ design.T + noise
        joint = model.predict_joint()
        np.testing.assert_allclose(joint.mean, mean, rtol=0, atol=1e-8)
        np.testing.assert_allclose(joint.covariance, covariance, rtol=0, atol=1e-8)
        fills = np.array(list(model.fill_one(tick, with_interval=True).values()))
        expected = conditional(mean, covariance, values[t])
        np.testing.assert_allclose(fills[:, :2].T, expected, rtol=0, atol=1e-8)
        model.learn_one(tick)


def coverage(interval, truth, where):
    return ((interval.lower <= truth) & (truth <= interval.upper))[where].mean()


def feed(steps, streams=4, start=0):
    """Ticks with holes and absent steps, whose first and last step are whole."""
    ticks = []
    tables = [
        (related(start + steps, seed=s), with_holes(related(start + steps, seed=s)))
        for s in range(streams)
    ]
    for t in range(start, start + steps):
        for stream, (whole, holed) in enumerate(tables):
            edge = t in (start, start + steps - 1)
            row = (whole if edge else holed)[t].round(3).tolist()
            if edge or (t + stream) % 17:
                values = {n: None if v != v else v for n, v in zip("abc", row, strict=True)}
                ticks.append({"stream": f"s{stream}", "time": t, "values": values})
    return ticks


def arrays_of(state):
    """All of a pinned state, its scratch too."""
    for own in getattr(state, "contents", state):
        if isinstance(own, np.ndarray):
            yield own
        elif isinstance(own, tuple) or hasattr(own, "contents"):
            yield from arrays_of(own)


def devices(steps=400, count=6, seed=0):
    """A long frame of like devices at two sites, whose two series follow their site's."""
    random, rows = np.random.default_rng(seed), []
    walks = random.normal(size=(2, steps)).cumsum(axis=1)
    for k in range(count):
        power = 100 + 10 * k + walks[k % 2] + random.normal(0, 0.1, steps)
        heat = power / 2 + random.normal(0, 0.1, steps)
        own = {"step": range(steps), "device": f"d{k}", "site": "ab"[k % 2]}
        rows.append(pd.DataFrame(own | {"power": power, "heat": heat}))
    return pd.concat(rows).sort_values("step", kind="stable", ignore_index=True)


def device_ticks(frame):
    return [
        {"stream": row.device, "time": row.step, "site": row.site}
        | {"values": {"power": row.power, "heat": row.heat}}
        for row in frame.itertuples()
    ]
