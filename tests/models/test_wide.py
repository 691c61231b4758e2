"""Streams of more series than one group holds."""

import numpy as np
import pytest

import streamfill
from streamfill import Auto
from streamfill._api.model import core_of
from tests.series.feeds import drift, miss, outages, without
from tests.support import with_holes

ROWS, FAMILIES, SIZE = 1200, 12, 10


def families(order):
    """Each family's series share a signal. `order` gives each column's family."""
    signals = np.column_stack([drift(seed, 0.9, ROWS) for seed in range(FAMILIES)])
    return signals[:, order] + np.random.default_rng(0).normal(0, 0.1, (ROWS, len(order)))


SORTED, DEALT = np.repeat(range(FAMILIES), SIZE), np.tile(range(FAMILIES), SIZE)


def test_series_that_move_together_end_in_one_group():
    model = Auto()
    model.fill_many(with_holes(families(DEALT)))
    groups = [DEALT[group] for group in core_of(model)._plan.groups]
    assert all(sum(family in group for group in groups) == 1 for family in range(FAMILIES))


def test_the_order_of_the_columns_hardly_matters():
    gaps = np.column_stack([outages(130, 20, 500 + 7 * j % 130, ROWS) for j in range(len(DEALT))])
    truth, shuffled = families(SORTED), np.random.default_rng(0).permutation(len(SORTED))
    errors = [
        miss(Auto().fill_many(without(truth, gaps)[:, order]), truth[:, order], gaps[:, order])
        for order in (slice(None), shuffled)
    ]
    assert errors[1] == pytest.approx(errors[0], rel=0.15)
    assert errors[1] < 0.12


def test_regrouping_forgets_nothing():
    """The first review comes after 200 steps."""
    values, model = families(DEALT) + 3 * np.sin(np.c_[:ROWS] * np.pi / 6 + DEALT), Auto(12)
    model.fill_many(values[:199])
    core, errors, layouts = core_of(model), [], []
    for row in values[199:203]:
        errors.append(np.abs(list(model.predict_one().values()) - row).mean())
        layouts.append(core._plan.groups)
        model.learn_one(dict(enumerate(row)))
    assert layouts[0] != layouts[1]
    assert max(errors) < 0.6 < np.abs(np.diff(values, axis=0)).mean()


def test_a_regrouped_model_continues_bit_for_bit():
    values, whole, parts = with_holes(families(DEALT))[:500, :45], Auto(), Auto()
    expected = whole.fill_many(values)
    for start in range(0, 500, 100):
        found = parts.fill_many(values[start : start + 100])
        np.testing.assert_array_equal(found, expected[start : start + 100])
        parts = streamfill.from_bytes(parts.to_bytes())
