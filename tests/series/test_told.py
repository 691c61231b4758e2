"""`max_fill`, and mistakes in what is said of series."""

import numpy as np
import pandas as pd
import pytest

import streamfill
from tests.series.feeds import each_live, each_repair, rooms, without

STEPS = np.arange(200)
GAPS = np.isin(STEPS, [*range(50, 54), *range(120, 127)])
SEEN = without(rooms(rows=200), np.c_[GAPS, GAPS])


def assert_empty(filled, rows):
    for table in filled.mean, filled.lower, filled.upper, *filled.draws:
        assert np.argwhere(np.isnan(table)).tolist() == [[row, 1] for row in rows]


@each_live
def test_live_fills_stop_after_max_fill(fill):
    assert_empty(fill(SEEN, max_fill={1: 4}), range(124, 127))


@each_repair
def test_a_repair_leaves_a_longer_gap_empty_as_a_whole(fill):
    assert_empty(fill(SEEN, max_fill={"*": 4, 0: None}), range(120, 127))


@pytest.mark.parametrize("model", ["auto", "miw", "pspp"])
def test_a_record_leaves_out_what_is_past_a_duration(model):
    engine = streamfill.Engine(streamfill.Settings(model=model, step="5m", max_fill="b=10m"))
    for t in range(20):
        values = {"a": t % 3} | ({"b": t % 4} if t < 16 else {})
        records = engine.push({"time": 1_800_000_000 + 300 * t, "values": values})
    records += engine.flush()
    assert [(list(r.values), r.filled) for r in records] == [(["a"], {})] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kinds": {"a": "conter"}}, "'conter' is not a kind"),
        ({"kinds": 3}, "3 is not a kind"),
        ({"bounds": {"a": (2, 1)}}, "lower first"),
        ({"bounds": "0:1"}, r"must be \(low, high\)"),
        ({"max_fill": -1}, "whole number of steps"),
        ({"max_fill": {"a": 2.5}}, "2.5"),
    ],
)
def test_a_bad_option_is_refused_at_once(options, message):
    for make in streamfill.Auto, streamfill.MIWDLM, streamfill.PSPP:
        with pytest.raises(ValueError, match=message):
            make(**options)
    with pytest.raises(ValueError, match=message):
        streamfill.backfill(SEEN, **options)


@pytest.mark.parametrize(
    "options", [{"kinds": {"hal": "gauge"}}, {"bounds": {"hal": (0, 1)}}, {"max_fill": {"hal": 1}}]
)
def test_a_name_that_matches_no_column_is_named(options):
    frame = pd.DataFrame(SEEN, columns=["hall", "attic"])
    message = f"{next(iter(options))} names 'hal'.*did you mean 'hall'"
    with pytest.warns(UserWarning, match=message):
        streamfill.backfill(frame, **options)
    with pytest.warns(UserWarning, match=message):
        streamfill.Auto(**options).fill_many(frame)
