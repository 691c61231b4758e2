"""The data and the timing that the speed benchmarks share."""

import time

import numpy as np


def table(rows, series=10, missing=0.2, seed=0):
    """Correlated, persistent series with a daily cycle, and inner cells missing at random."""
    random = np.random.default_rng(seed)
    shocks = 0.8 * random.normal(size=(rows, 1)) + 0.6 * random.normal(size=(rows, series))
    values = np.zeros((rows, series))
    for row in range(1, rows):
        values[row] = 0.95 * values[row - 1] + 0.3 * shocks[row]
    values += np.sin(2 * np.pi * np.arange(rows)[:, None] / 24 + random.uniform(0, 6, series))
    values += 0.2 * random.normal(size=values.shape)
    values[1:-1][random.random(values[1:-1].shape) < missing] = np.nan
    return values


def ticks(values):
    names = [f"s{column}" for column in range(values.shape[1])]
    return [
        {name: None if value != value else value for name, value in zip(names, row, strict=True)}
        for row in values.tolist()
    ]


def statsmodels_level(kind, values):
    """One of statsmodels' state-space classes, set up as a local level for each series."""
    eye = np.eye(values.shape[1])
    matrices = {"design": eye, "transition": eye, "selection": eye, "state_cov": eye}
    model = kind(len(eye), len(eye), obs_cov=eye + 0.5, **matrices)
    model.bind(values)
    model.initialize_known(np.zeros(len(eye)), eye)
    return model


def race(contestants, rounds=7):
    """The least seconds of each function. They take turns, and other load can only slow them."""
    times = {name: [] for name in contestants}
    for turn in range(rounds + 1):
        for name, contestant in contestants.items():
            start = time.perf_counter()
            contestant()
            if turn:  # the first turn loads the kernels
                times[name].append(time.perf_counter() - start)
    return {name: min(taken) for name, taken in times.items()}


def verdict(what, figure, *, at_least=None, at_most=None, unit=""):
    met = figure >= at_least if at_most is None else figure <= at_most
    target = f"at least {at_least}" if at_most is None else f"at most {at_most}"
    print(f"{what:68}{figure:9.2f} {unit:3} {target:14}{'' if met else ' MISSED'}", flush=True)
