"""Compiles every kernel into numba's cache, so that no worker waits for it."""

import numpy as np

import streamfill

values = np.random.default_rng(0).normal(size=(60, 2))
values[30, 0] = np.nan
for model in streamfill.Auto(), streamfill.MIWDLM():
    model.fill_many(values)
    model.forecast(2)
for method in "auto", "ffbs":
    streamfill.backfill(values, method)
