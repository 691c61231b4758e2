"""The answers of the live models and of the repairs, to compare between ways of compiling."""

import numpy as np

import streamfill

NAMES = "room", "hall", "meter", "switch", "flat"


def table(rows):
    """With holes, an outage and a sentinel."""
    random, steps = np.random.default_rng(0), np.arange(rows)
    rooms = random.normal(size=(rows, 1)).cumsum(axis=0) + random.normal(20, 0.3, (rows, 2))
    values = np.c_[rooms, random.random(rows).cumsum(), steps // 5 % 2, np.ones(rows)]
    values[random.random(values.shape) < 0.15] = np.nan
    values[rows // 2 :][:6, 0], values[-5, 1] = np.nan, -999
    return values


def live(model, rows=40):
    found = []
    for row in table(rows).tolist():
        tick = dict(zip(NAMES, row, strict=True))
        found += model.fill_one(tick).values()
        model.learn_one(tick)
    return found


def of_ticks(models=("Auto", "MIWDLM", "PSPP")):
    return [live(getattr(streamfill, model)(period=6)) for model in models]


def of_tables():
    model = streamfill.Auto(6)
    found = [model.fill_many(table(12)), [list(step.values()) for step in model.forecast(3)]]
    found += [streamfill.backfill(table(40), way, period=6).upper for way in ("auto", "bridge")]
    found += [streamfill.backfill([1.0, 3.0, np.nan, 2.0, 5.0], "ffbs", seed=0).upper]
    return [np.ravel(own).tolist() for own in found]
