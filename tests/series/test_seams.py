"""What a series is must survive a save, a new neighbour, and the edge of a repair's window."""

import numpy as np
import pytest

import streamfill
from streamfill._repair.windows.sliding import OVERLAP, WINDOW
from tests.series.feeds import gas_meter, gearbox, last_value, outages, vane, without
from tests.support import as_ticks, learn

KINDS = {"a": "counter", "b": "angle", "c": "state", "d": "held"}


def plant(rows):
    return np.c_[gas_meter(0, rows), vane(0, rows) % 360, gearbox(0, rows), gearbox(1, rows)]


@pytest.mark.parametrize("make", [streamfill.Auto, streamfill.MIWDLM, streamfill.PSPP])
def test_a_model_continues_bit_for_bit_from_inside_a_gap(make):
    table = without(plant(400), outages(every=29, length=6, start=50, rows=400)[:, None])
    table[100:103, 1] = -999
    model = learn(make(kinds=KINDS, max_fill=5, bounds={"c": (0, 9)}), as_ticks(table[:256]))
    copy = streamfill.from_bytes(model.to_bytes())
    np.testing.assert_array_equal(
        *(each.fill_many(table[256:], with_interval=True) for each in (model, copy))
    )
    assert copy.explain()["ignored"] == {"b": {"sentinel": 3}}


def test_found_kinds_stay_with_their_series_as_others_come_and_go():
    model = learn(streamfill.Auto(), as_ticks(plant(600)[:, :3]))
    model.drop("a")
    model.learn_one({"new": 1.0})
    assert model.explain()["kinds"] == {"b": "angle", "c": "state", "new": "gauge"}


@pytest.mark.parametrize("gap", [(-OVERLAP - 20, -OVERLAP + 20), (-OVERLAP - 90, 130), (-30, 30)])
def test_kinds_hold_in_a_gap_across_two_windows(gap):
    rows = 2 * WINDOW
    gaps = outages(every=97, length=12, rows=rows)
    gaps[WINDOW + gap[0] : WINDOW + gap[1]] = True
    seen = without(plant(rows), gaps[:, None])
    done = streamfill.backfill(seen, kinds=dict(enumerate(KINDS.values())), draws=1, seed=0)
    for counter, angle, state, held in done.mean.T, done.draws[0].T:
        assert (np.diff(counter) >= 0).all()
        assert ((angle >= 0) & (angle < 360)).all()
        assert np.isin(state, [1, 2, 5]).all()
        np.testing.assert_array_equal(held, last_value(seen[:, 3]))
    assert np.abs(done.mean[:, 1] - 180).min() > 30


def test_max_fill_counts_a_gap_across_windows_as_one():
    rows, edge = 2 * WINDOW, WINDOW - OVERLAP
    seen = vane(0, rows)
    seen[edge - 300 : edge + 701] = seen[7000:8000] = np.nan
    empty = np.flatnonzero(np.isnan(streamfill.backfill(seen, max_fill=1000).mean))
    assert empty.tolist() == list(range(edge - 300, edge + 701))
