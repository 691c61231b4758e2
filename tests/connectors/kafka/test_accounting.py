"""Each reading ends in a record or is rejected, whatever the clocks of its senders say."""

import json
import math
import random
import time

import pytest
from streamfill.connectors.kafka.jobs.services import Repair, Serve

from streamfill import Engine, Settings
from tests.connectors.kafka.harness import readings
from tests.connectors.kafka.offline import as_messages, commit, new_partition, restored, served

SETTINGS = {"step": 1, "model": "miw", "method": "bridge"}


def tick(t, **values):
    return {"stream": "s", "time": t, "values": values}


def as_ticks(rejected):
    return [json.loads(message.value) for message in rejected]


@pytest.mark.parametrize("ahead", [5, 100, 250, 10**6])
@pytest.mark.parametrize("place", [0, 1, 50])
def test_a_tick_from_the_future_makes_no_other_late(ahead, place):
    ticks = [tick(t, a=t, b=t + 0.5, c=-t) for t in range(180)]
    odd = tick(place + ahead, a=0.25, b=0.25, c=0.25)
    messages = as_messages([*ticks[:place], odd, *ticks[place:]])
    records, rejected = served(Serve, messages, SETTINGS)
    assert [record["time"] for record in records] == list(range(180))
    assert (readings(records), as_ticks(rejected)) == (readings(ticks), [odd])
    assert all(not record["filled"] for record in served(Repair, messages, SETTINGS)[0])


@pytest.mark.parametrize("skew", [-5000, -100, -2, 2, 7, 100, 5000])
@pytest.mark.parametrize("order", ["xab", "axb", "abx"])
def test_a_device_with_a_wrong_clock_makes_no_other_late(skew, order):
    ticks = [tick(t + skew * (n == "x"), **{n: t}) for t in range(300) for n in order] + [
        tick(300, a=0)
    ]
    records, rejected = served(Serve, as_messages(ticks), SETTINGS)
    right = readings([own for own in ticks if "x" not in own["values"]])
    assert right <= readings(records)
    assert readings(ticks) == readings(records) | readings(as_ticks(rejected))
    assert len(records) == len({record["time"] for record in records})


@pytest.mark.parametrize("seed", range(30))
def test_ticks_in_order_give_the_records_of_the_engine(seed):
    chance, t, ticks = random.Random(seed), 0, []
    settings = {"step": 1, "model": "miw", "grace": chance.choice([0, 0, 2]), "max_gap": 20}
    for _ in range(150):
        t += chance.choice([1] * 8 + [2, 3, 9, 40, 300])
        names = "abc" if not ticks else chance.sample("abc", chance.randint(1, 3))
        parts = names if seed % 2 else [names]
        ticks += [tick(t, **{name: chance.random() for name in part}) for part in parts]
    ticks += [tick(t + k, a=1, b=1, c=1) for k in (1, 2)]
    engine = Engine(Settings(**settings))
    expected = [record for own in ticks for record in engine.push(own)] + list(engine.flush())
    assert served(Serve, as_messages(ticks), settings) == (
        [record.model_dump(mode="json") for record in expected],
        [],
    )


@pytest.mark.parametrize("seed", range(25))
def test_any_disorder_is_accounted_for_through_restarts(seed):
    chance, start, ticks, topic = random.Random(seed), int(time.time()), [], {}
    settings = SETTINGS | {"step": "1s", "grace": chance.choice([0, 0, 2]), "interval": 0}
    (serve, _), records, rejected = new_partition(Serve, settings), [], []
    for now in range(start, start + 120):
        for name in chance.sample("abc", chance.choice([0, 3, 3, 3, 2])):
            off = chance.choice([0] * 20 + [-30, -3, -1, 1, 2, 50, 10**5 * (name == "a")])
            ticks.append(tick(now + off, **{name: chance.random()}))
            serve.take(as_messages(ticks)[-1], now)
        serve.pass_time(now + chance.choice([0.5, 0.5, 0.5, 3.5]), math.inf)
        made, refused = commit(serve, topic, thorough=chance.random() < 0.1)
        records, rejected = records + made, rejected + refused
        if chance.random() < 0.1:
            serve, _ = restored(Serve, topic, as_messages(ticks), settings)
    serve.pass_time(now + 10**7, math.inf)  # idle at last
    made, refused = commit(serve, topic)
    records, rejected = records + made, rejected + refused
    assert len(records) == len({record["time"] for record in records})
    assert readings(ticks) == readings(records) | readings(as_ticks(rejected))

    repair, _ = new_partition(Repair, settings)
    for offset, message in enumerate(rejected):
        message.offset = offset
        repair.notices.hear(message)
    for message in as_messages(ticks):
        repair.take(message, 0.0)
    repair.pass_time(0.0, math.inf, last=True)
    repaired = {own[:3] for own in readings(commit(repair, {})[0])}
    late = [message for message in rejected if dict(message.headers)["kind"] == b"late"]
    fills = {("s", record["time"], name) for record in records for name in record["filled"]}
    assert {own[:3] for own in readings(as_ticks(late))} & fills <= repaired


def test_of_two_readings_for_one_step_the_first_is_rejected():
    ticks = [tick(0, a=1, b=1), tick(1, a=2), tick(1, a=2), tick(1, a=3), tick(1, b=4)]
    records, (rejected,) = served(Serve, as_messages(ticks), SETTINGS)
    assert records[1]["values"] == {"a": 3, "b": 4}
    assert (dict(rejected.headers)["kind"], as_ticks([rejected])) == (b"replaced", [ticks[1]])


def test_repair_needs_no_notice_of_a_tick_that_is_late_by_its_order():
    ticks = [tick(t, a=t, b=t) for t in (*range(10), 11, 12, 10, 13)]
    (record,) = served(Repair, as_messages(ticks), SETTINGS)[0]
    assert (record["time"], record["values"], record["filled"]) == (10, {"a": 10, "b": 10}, {})


@pytest.mark.parametrize("t", [77, 78, 79, 80])
def test_a_tick_is_late_if_repair_publishes_it_and_too_old_if_not(t):
    ticks, settings = [*(tick(t, a=t) for t in range(100)), tick(t, a=0.5)], {"history": 20}
    (rejected,) = served(Serve, as_messages(ticks), SETTINGS | settings)[1]
    repairs = served(Repair, as_messages(ticks), SETTINGS | settings)[0]
    kind = dict(rejected.headers)["kind"]
    assert (kind, readings(repairs)) == (
        (b"late", readings(ticks[-1:])) if t >= 79 else (b"too_old", set())
    )


def test_a_backlog_is_as_old_as_the_wall_clock_has_made_it():
    now, settings = int(time.time()), SETTINGS | {"step": "1s", "history": 20}
    partition, _ = new_partition(Serve, settings)
    first, *backlog = as_messages(tick(now + t, a=t) for t in range(50))
    partition.take(first, now)
    partition.pass_time(now + 50.5, math.inf)
    for message in backlog:
        partition.take(message, now + 51)
    kinds = [dict(message.headers)["kind"] for message in commit(partition, {})[1]]
    assert kinds == [b"too_old"] * 28 + [b"late"] * 21
