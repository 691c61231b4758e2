from streamfill import Settings, Tick
from streamfill._engine.reviser import Reviser
from streamfill._engine.ticks import check


def push(reviser, steps, without=()):
    ticks = [
        Tick(time=t, values={"a": t % 9} | ({} if t in without else {"b": 2 * t})) for t in steps
    ]
    return [record for tick in ticks for record in reviser.push(check(tick), None, None)]


def test_a_backlog_is_repaired_before_it_leaves_the_history():
    reviser, gaps = Reviser("s", Settings(step=1), 60, print), set(range(5, 990, 7))
    records = push(reviser, range(1000), gaps) + list(reviser.repair())
    assert [(r["time"], r["revision"]) for r in records] == [(t, 1) for t in sorted(gaps)]
    assert len(reviser.to_bytes()) < 6000
    assert not list(reviser.repair())


def test_a_gap_longer_than_the_history_is_repaired_from_its_far_side():
    reviser = Reviser("s", Settings(step=1), 30, print)
    records = push(reviser, range(100), range(10, 99)) + list(reviser.repair())
    assert [record["time"] for record in records] == list(range(69, 99))
    assert all(record["one_sided"] == ["b"] for record in records)


def test_a_tick_older_than_the_history_is_late_and_a_new_series_has_no_past():
    discards = []
    reviser = Reviser("s", Settings(step=1), 30, discards.append)
    push(reviser, [*range(100), 3], range(90))
    assert [(discard.time, discard.reason) for discard in discards] == [(3, "late")]
    assert not list(reviser.repair())


def test_a_held_value_outlives_the_history_and_a_restart():
    reviser = Reviser("s", Settings(step=1, kinds={"b": "held"}, retire_after=40), 30, print)
    push(reviser, range(100), range(4, 100))
    reviser = Reviser.from_bytes(reviser.to_bytes(), print)
    records = push(reviser, range(100, 110), range(109)) + list(reviser.repair())
    assert {record["values"]["b"] for record in records} == {6.0}


def test_a_gap_past_max_fill_is_not_repaired():
    reviser = Reviser("s", Settings(step=1, max_fill=3), 60, print)
    records = push(reviser, range(28), {5, 6, 7, 20, 21, 22, 23}) + list(reviser.repair())
    assert [record["time"] for record in records if "b" in record["values"]] == [5, 6, 7]
