"""The short cuts by which times are read and written, beside plain arithmetic."""

import itertools
import random
from datetime import UTC, date, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from streamfill._time.grid import Grid
from streamfill._time.local_clock import LocalClock
from streamfill._time.times import instant, parse_span

BERLIN, WINTER, SUMMER = ZoneInfo("Europe/Berlin"), *(timezone(timedelta(hours=h)) for h in (1, 2))
SPRING = datetime(2026, 3, 28, 20, 7, 5, 123)
LIKES = [SPRING.replace(tzinfo=zone) for zone in (None, UTC, WINTER, SUMMER, BERLIN)]
LIKES += [date(2026, 3, 28), 1_774_728_425, pd.Timestamp(LIKES[2])]


@pytest.mark.parametrize("step", ["1500ms", "1h", "1d", "1b", "1mo"])
@pytest.mark.parametrize("origin", [None, SPRING])
def test_a_slot_ends_where_the_next_starts_as_zones_and_kinds_of_time_change(step, origin):
    grid, draw = Grid(parse_span(step), origin), random.Random(0)
    slots = itertools.accumulate(draw.choices([1, 1, 1, 1, 0, 3], k=400))
    first, like = grid.locate(SPRING)[0], LIKES[-4]
    for slot in (first + later for later in slots):
        expected = grid.start(slot, like), grid.start(slot + 1, like)
        assert repr(grid.ends(slot, like)) == repr(expected)
        like = draw.choice(LIKES) if draw.random() < 0.2 else like


@pytest.mark.parametrize("year", [1900, 1969, 2026])
@pytest.mark.parametrize("like", LIKES[:5])
def test_an_instant_is_that_of_pandas(year, like):
    time = pd.Timestamp(like := like.replace(year=year)) + pd.Timedelta(999, "ns")
    assert instant(like) == instant(time) == time.value // 1000
    assert instant(like, local=True) == time.tz_localize(None).value // 1000


def test_a_zone_that_comes_back_is_noticed_after_one_that_changes_by_itself():
    clock, july = LocalClock(parse_span("1h")), datetime(2026, 7, 1, tzinfo=BERLIN)
    times = [LIKES[2], LIKES[2], LIKES[0], LIKES[4], july, LIKES[2], LIKES[3]]
    jumps = [clock.jump(100 * k, time) for k, time in enumerate(times)]
    assert jumps == [0, 0, 0, 0, 1, -1, 1]
