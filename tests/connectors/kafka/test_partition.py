"""Snapshots, events and replay, at many more crash points than a broker has time for."""

import json
import math
import random
import time

import pytest
from streamfill.connectors.kafka.jobs.services import Repair, Serve
from streamfill.connectors.kafka.state import kept as module
from streamfill.connectors.kafka.state import store
from streamfill.connectors.notices.errors import UserError

from tests.connectors.kafka.harness import readings
from tests.connectors.kafka.offline import as_messages, commit, new_partition, restored, served
from tests.support import feed

SETTINGS = {"step": "1s", "model": "miw", "retire_after": 30, "max_gap": 12}


@pytest.mark.parametrize("seed", range(4))
def test_a_restore_after_any_commit_gives_the_same_streams(seed, monkeypatch):
    monkeypatch.setattr(module, "SNAPSHOT_OFFSETS", 40)
    monkeypatch.setattr(module, "SNAPSHOT_EVENTS", 6)
    chance, now, ticks, topic = random.Random(seed), int(time.time()), [], {}
    partition, _ = new_partition(Serve, SETTINGS, 1500)
    for _ in range(120):
        now += chance.choice([0, 1, 1, 1, 3, 8])
        for stream in chance.choices("abcd", [9, 9, 1, 0.3], k=2):
            when = now + chance.choice([0] * 12 + [-4, 2, 40, 10**6])
            ticks.append(
                {"stream": stream, "time": when, "values": {chance.choice("xy"): chance.random()}}
            )
            partition.take(as_messages(ticks)[-1], now)
        partition.pass_time(now + chance.random(), math.inf)
        commit(partition, topic)
        twin, _ = restored(Serve, topic, as_messages(ticks), SETTINGS, 1500)
        ours, theirs = (
            {
                n: (s.model(lasting=False).to_bytes(), json.dumps(s.clock.dump()))
                for n in p.streams
                if (s := p.stream(n))
            }
            for p in (partition, twin)
        )
        assert ours == theirs


def test_a_snapshot_is_opened_when_its_stream_is_first_needed():
    (partition, _), topic = new_partition(Serve, SETTINGS), {}
    messages = as_messages(
        {"stream": s, "time": t, "values": {"x": t}} for t in (1, 2) for s in "abc"
    )
    for message in messages[:3]:
        partition.take(message, 0.0)
    commit(partition, topic, thorough=True)
    twin, outbox = restored(Serve, topic, messages, SETTINGS)
    twin.streams["c"].packed = twin.streams["c"].packed[:-1]
    twin.take(messages[3], 0.0)
    assert [bool(kept.stream) for kept in twin.streams.values()] == [True, False, False]
    assert len(outbox.messages) == 2
    twin.pass_time(0.0, math.inf)
    assert [bool(kept.stream) for kept in twin.streams.values()] == [True, True, False]
    assert twin.unreadable == 1


def test_changed_settings_are_noticed_in_a_stream_with_no_snapshot_yet():
    (partition, _), topic = new_partition(Serve, SETTINGS), {}
    messages = as_messages([{"time": t, "values": {"a": t}} for t in range(5)])
    for message in messages:
        partition.take(message, time.time())
    commit(partition, topic)
    assert list(topic) == [store.CHECKPOINT]
    with pytest.raises(UserError, match="step 1s, not 2s"):
        restored(Serve, topic, messages, SETTINGS | {"step": "2s"})
    assert restored(Serve, topic, messages, SETTINGS | {"streams": {"new-*": {"step": "2s"}}})[
        0
    ].streams


def test_a_record_too_large_for_its_topic_is_rejected_and_stops_nothing():
    partition, outbox = new_partition(Serve, {"model": "miw"}, 5000)
    ticks = [{"stream": "wide", "values": {f"s{n}": 1 for n in range(200)}}, {"values": {"a": 1}}]
    for message in as_messages(ticks):
        partition.take(message, 0.0)
    assert [message[0] for message in outbox.messages] == [
        "streamfill.rejected",
        "streamfill.filled",
    ]
    assert b"too large" in dict(outbox.messages[0][3])["reason"]


@pytest.mark.parametrize("model", ["auto", "miw", "pspp"])
@pytest.mark.parametrize(
    "change",
    [
        {"grace": 3, "max_gap": 7, "retire_after": 50},
        {"bounds": [-50, 50], "max_fill": 9},
        {"aggregate": "mean", "kinds": {"c": "held"}},
    ],
)
def test_settings_that_leave_the_shape_alone_change_and_lose_nothing(model, change):
    ticks, settings, topic = feed(120, 1), {"step": 1, "model": model}, {}
    messages, records = as_messages(ticks), []
    partition, _ = new_partition(Serve, settings)
    for stop, later in (
        (40, settings | change),
        (80, settings | change),
        (100, settings),
        (None, None),
    ):
        for message in messages[partition.offset : stop]:
            partition.take(message, 0.0)
        records += commit(partition, topic)[0]
        partition = restored(Serve, topic, messages, later)[0] if later else partition
    partition.pass_time(0.0, math.inf, last=True)
    records += commit(partition, topic)[0]
    assert [record["time"] for record in records] == list(range(120))
    assert readings(records) == readings(ticks)
    whole = served(Serve, messages, settings)[0]
    errors = [
        abs(ours["forecast"]["a"]["mean"] - theirs["forecast"]["a"]["mean"])
        / theirs["forecast"]["a"]["std"]
        for ours, theirs in zip(records[38:], whole[38:], strict=True)
    ]
    assert max(errors) < (1 if "kinds" in change else 0.3)  # what was learned is still there


def test_new_bounds_and_a_new_history_take_effect():
    ticks = [{"time": t, "values": {"a": t, "b": None if t in (45, 46) else 9}} for t in range(50)]
    for job in Serve, Repair:
        (partition, _), topic, messages = new_partition(job, {"step": 1}), {}, as_messages(ticks)
        for message in messages[:44]:
            partition.take(message, 0.0)
        commit(partition, topic)
        partition, _ = restored(job, topic, messages, {"step": 1, "max_fill": 0, "history": 20})
        for message in messages[44:]:
            partition.take(message, 0.0)
        partition.pass_time(0.0, math.inf, last=True)
        values = {record["time"]: record["values"] for record in commit(partition, topic)[0]}
        assert values[45] == {"a": 45}


def test_a_reset_first_publishes_the_open_steps():
    (partition, _), topic = new_partition(Serve, {"step": 1, "grace": 5}), {}
    for message in (messages := as_messages(feed(4, 1))):
        partition.take(message, 0.0)
    assert commit(partition, topic)[0] == []
    partition, _ = restored(Serve, topic, messages, {"step": 2, "reset_state": True})
    assert readings(commit(partition, topic)[0]) == readings(feed(4, 1))


@pytest.mark.parametrize("first", [25, 39, 40])
def test_no_step_comes_twice_when_the_ticks_since_a_snapshot_are_gone(first):
    ticks = [{"time": t, "values": {"a": t, "b": None if t == 19 else t}} for t in range(60)]
    (partition, _), topic, records = new_partition(Serve, {"step": 1}), {}, []
    for message in (messages := as_messages(ticks))[:40]:
        partition.take(message, 0.0)
        records += commit(partition, topic, thorough=message.offset == 19)[0]
    partition, _ = restored(Serve, topic, messages, {"step": 1}, first=first)
    for message in messages[40:]:
        partition.take(message, 0.0)
    assert [r["time"] for r in records + commit(partition, topic)[0]] == list(range(60))


def test_a_stream_with_a_backlog_is_not_idle():
    partition, _ = new_partition(Repair, {"step": "1s", "retire_after": 5})
    partition.take(as_messages([{"time": 0, "values": {"a": 1}}])[0], 1.0)
    partition.pass_time(100.0, math.inf, behind=True)
    assert partition.streams["default"].stream
    partition.pass_time(100.0, math.inf)
    assert not partition.streams["default"].stream
