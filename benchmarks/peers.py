"""Other tools' fills, forecasts and repairs. Each takes a standardised table and a period."""

import cafe
import numpy as np
import pandas as pd
from river import linear_model, optim, time_series
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from statsmodels.tsa.api import VAR, DynamicFactorMQ
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
from streamfill.connectors.cli.contest import BACKFILL, FORECAST, LIVE

from streamfill._numerics.gaps import interpolated
from streamfill._repair.candidates.seasons import Seasons


def last_value(table, period):
    held = pd.DataFrame(table).ffill().fillna(0.0)
    return {LIVE: held.to_numpy(), FORECAST: held.shift(fill_value=0.0).to_numpy()}


def linear(table, period):
    return {BACKFILL: interpolated(table)}


def river(table, period):
    """SNARIMAX on each series. AdaGrad keeps it stable where the default optimiser diverges."""
    guesses = []
    for column in table.T:
        learner = linear_model.LinearRegression(optim.AdaGrad(0.1), intercept_lr=0.001)
        seasonal = {"m": period, "sp": 2} if period else {}
        model, forecasts = time_series.SNARIMAX(3, 0, 0, regressor=learner, **seasonal), []
        for value in column.tolist():
            forecasts.append(min(max(model.forecast(1)[0], -50.0), 50.0))
            model.learn_one(value if value == value else forecasts[-1])
        guesses.append(forecasts)
    return dict.fromkeys((LIVE, FORECAST), np.array(guesses).T)


def cafe_impute(table, period):
    return {LIVE: np.asarray(cafe.impute(table))}


def var(table, period):
    """A VAR with three harmonics, run as a Kalman filter. Live, it is refitted at each fifth."""
    edges = np.linspace(0, len(table), 6).astype(int)
    answers = {task: np.zeros_like(table) for task in (LIVE, FORECAST)}
    for known, upto in zip(edges[1:], [*edges[2:], len(table)], strict=True):
        rough = _var_states(table[:known], interpolated(table[:known]), period)[BACKFILL]
        states = _var_states(table[:upto], rough, period)
        for task, answer in answers.items():
            answer[known:upto] = states[task][known:]
    return answers | {BACKFILL: states[BACKFILL]}


def _var_states(table, complete, period):
    rows, p = table.shape
    design = np.c_[np.ones(rows), Seasons().waves(period, rows, 3) if period else table[:, :0]]
    cycle = design @ np.linalg.lstsq(design[: len(complete)], complete)[0]
    dither = np.random.default_rng(0).normal(0, 1e-4, complete.shape)  # for flat columns
    model = VAR(complete - cycle[: len(complete)] + dither)
    fit = model.fit(model.select_order(4, trend="n").aic or 1, trend="n")
    companion = np.eye(p * fit.k_ar, k=-p)
    companion[:p] = np.concatenate(fit.coefs, axis=1)
    first = np.eye(p, len(companion))
    matrices = {"design": first, "transition": companion, "selection": first.T}
    smoother = KalmanSmoother(p, len(companion), p, state_cov=fit.sigma_u, **matrices)
    smoother.bind(np.array(table - cycle, order="C"))
    smoother.initialize_known(np.zeros(len(companion)), np.eye(len(companion)))
    run = smoother.smooth(smoother_output=1)
    paths = run.filtered_state, run.predicted_state[:, :-1], run.smoothed_state
    return {
        t: path[:p].T + cycle for t, path in zip((LIVE, FORECAST, BACKFILL), paths, strict=True)
    }


def factors(table, period):
    model = DynamicFactorMQ(table, factors=min(3, table.shape[1] - 1), standardize=False)
    return {BACKFILL: model.fit(maxiter=10, disp=False).predict(information_set="smoothed")}


def iterative(table, period):
    """Chained regressions on the same row, and on the interpolated rows before and after."""
    line = np.pad(interpolated(table), [(1, 1), (0, 0)], "edge")
    imputer = IterativeImputer(max_iter=5, skip_complete=True, random_state=0)
    return {
        BACKFILL: imputer.fit_transform(np.hstack([table, line[:-2], line[2:]]))[
            :, : table.shape[1]
        ]
    }


PEERS = {
    "last value": last_value,
    "linear": linear,
    "River": river,
    "CAFE": cafe_impute,
    "VAR": var,
    "factors": factors,
    "iterative": iterative,
}
