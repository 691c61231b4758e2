import tracemalloc
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import pandas as pd
import pytest
from streamfill.connectors.messages.encoding import record_json


@pytest.mark.parametrize(
    ("time", "text"),
    [
        (datetime(2026, 1, 2, 3, tzinfo=UTC), '"2026-01-02T03:00:00Z"'),
        (datetime(2026, 7, 2, tzinfo=ZoneInfo("Europe/Paris")), '"2026-07-02T00:00:00+02:00"'),
        (datetime(2026, 1, 2, 0, 0, 0, 500_000), '"2026-01-02T00:00:00.500000"'),
        (date(2026, 1, 2), '"2026-01-02"'),
        (pd.Timestamp("2026-01-02 03:00", tz="UTC"), '"2026-01-02T03:00:00Z"'),
        (-(10**19) + 1, "-9999999999999999999"),
        (1.5, "1.5"),
    ],
)
def test_each_kind_of_time_has_one_spelling(time, text):
    record = {"time": time, "values": {"é": 0.1, "b": 3.0}}
    assert record_json(record).decode() == f'{{"time":{text},"values":{{"é":0.1,"b":3.0}}}}'


def test_a_short_record_takes_little_memory_while_it_waits_for_its_commit():
    tracemalloc.start()
    try:
        waiting = [record_json({"time": step}) for step in range(1_000)]
        assert tracemalloc.get_traced_memory()[0] < 200 * len(waiting)
    finally:
        tracemalloc.stop()
