"""Compiles every kernel into numba's cache, so that no worker waits for it."""

import numpy as np
import pyarrow as pa

import streamfill

random = np.random.default_rng(0)
values = random.normal(size=(2_000, 4)).cumsum(axis=0)  # large enough for the repair's network
values[random.random(values.shape) < 0.2] = np.nan
for model in streamfill.Auto(), streamfill.MIWDLM():
    model.fill_many(values)
    model.forecast(2)
streamfill.backfill(values[:60], "ffbs")
streamfill.backfill(values, period=24)
streamfill.backfill(
    pa.table({"low": values[:60, 0], "high": values[:60, 1] + 100}), rules=["low <= high"]
)
