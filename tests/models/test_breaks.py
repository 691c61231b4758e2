"""Sensors that are replaced."""

import numpy as np
import pandas as pd
import pytest

from streamfill import Auto
from tests.series.feeds import plant


def error_after_replacement(gain, width, weeks):
    """Over that of the last value, in the last of so many weeks."""
    truth = plant(2000 + 168 * weeks, width)
    truth[2000:, 1] *= gain
    seen, gaps = truth.copy(), np.arange(len(truth)) % 31 >= 25
    seen[gaps, 1] = np.nan
    fills = Auto(24).fill_many(seen), pd.DataFrame(seen).ffill().to_numpy()
    ours, held = (np.abs(fill - truth)[-150:, 1][gaps[-150:]].mean() for fill in fills)
    return ours / held


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("gain", [0.1, 0.3, 3.0])
def test_a_sensor_with_a_new_gain_is_filled_well_in_its_first_week(gain, width):
    assert error_after_replacement(gain, width, 1) < 0.5


def test_a_sensor_that_reads_otherwise_is_learned_afresh():
    assert error_after_replacement(-1.0, 3, 1) < 1.1
    assert error_after_replacement(-1.0, 3, 4) < 0.8
