"""The kernels for tables with holes, beside pandas and SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

from streamfill._numerics import gaps
from streamfill._repair.candidates.seasons import Seasons

SHAPES = [(1, 1), (2, 3), (7, 8), (50, 11), (0, 2), (4, 0)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_lines_and_neighbours_are_those_of_pandas(shape, share):
    random = np.random.default_rng(0)
    values = np.asfortranarray(random.normal(size=shape))
    values[missing := random.random(shape) < share] = np.nan
    values.flags.writeable = missing.flags.writeable = False
    lines = pd.DataFrame(values).interpolate(limit_direction="both").fillna(0)
    np.testing.assert_allclose(gaps.interpolated(values), lines, atol=1e-14)
    rows = pd.DataFrame(0 * values + np.c_[: len(values)])
    before, after = gaps.neighbours(missing)
    np.testing.assert_array_equal(before, rows.ffill().fillna(-1))
    np.testing.assert_array_equal(after, rows.bfill().fillna(len(values)))


@pytest.mark.parametrize("shape", [*SHAPES, (9,)])
@pytest.mark.parametrize("width", [1, 2, 7, 24, 301])
def test_a_blur_is_scipys_mean_taken_twice(shape, width):
    values = expected = np.random.default_rng(0).normal(size=shape)
    for _ in range(2):
        expected = ndimage.uniform_filter1d(expected, width, axis=0, mode="reflect")
    np.testing.assert_allclose(gaps.blurred(values, width), expected, atol=1e-13)


@pytest.mark.parametrize("period", [5.0, 7.3])
def test_a_profile_is_the_fading_mean_of_the_other_cycles(period):
    values = np.random.default_rng(0).normal(size=(150, 9))
    apart = np.abs(np.subtract.outer(np.arange(150), np.arange(150)))
    weights = sum(0.9**cycle * (apart == round(cycle * period)) for cycle in range(1, 15))
    expected = weights @ (values - gaps.blurred(values, round(period))) / np.c_[weights.sum(1)]
    np.testing.assert_allclose(Seasons().profile(values, period), expected, atol=1e-8)
