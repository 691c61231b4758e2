"""Snapshots, events and replay, at many more crash points than a broker has time for."""

import json
import math
import random
import time

import pytest
from streamfill.connectors.kafka import partition as module
from streamfill.connectors.kafka import store
from streamfill.connectors.kafka.jobs import Serve
from streamfill.connectors.notices.errors import UserError

from tests.connectors.kafka.offline import as_messages, new_partition

SETTINGS = {"step": "1s", "model": "miw", "retire_after": 30, "max_gap": 12}


def restored(topic, messages, settings):
    (partition, outbox), saved = new_partition(Serve, settings, 1500), store.Saved()
    for key, value in topic.items():
        saved.take(key, value)
    partition.load(saved, checkpoint := saved.checkpoint())
    for message in messages[checkpoint.replay_from : checkpoint.offset]:
        partition.replay(message)
    partition.resume(checkpoint.offset, lost=False)
    return partition, outbox


def commit(partition, outbox, topic):
    partition.save()
    topic.update({key: value for name, value, key, *_ in outbox.messages if name.endswith("state")})
    outbox.clear()


@pytest.mark.parametrize("seed", range(4))
def test_a_restore_after_any_commit_gives_the_same_streams(seed, monkeypatch):
    monkeypatch.setattr(module, "SNAPSHOT_OFFSETS", 40)
    monkeypatch.setattr(module, "SNAPSHOT_EVENTS", 6)
    chance, now, ticks, topic = random.Random(seed), int(time.time()), [], {}
    partition, outbox = new_partition(Serve, SETTINGS, 1500)
    for _ in range(120):
        now += chance.choice([0, 1, 1, 1, 3, 8])
        for stream in chance.choices("abcd", [9, 9, 1, 0.3], k=2):
            when = now + chance.choice([0] * 12 + [-4, 10**6])
            ticks.append(
                {"stream": stream, "time": when, "values": {chance.choice("xy"): chance.random()}}
            )
            partition.take(as_messages(ticks)[-1], now)
        partition.pass_time(now + chance.random(), math.inf)
        commit(partition, outbox, topic)
        twin, _ = restored(topic, as_messages(ticks), SETTINGS)
        ours, theirs = (
            {
                n: (s.model.to_bytes(), json.dumps(s._clock.dump()))
                for n, lane in p.lanes.items()
                if (s := lane.stream)
            }
            for p in (partition, twin)
        )
        assert ours == theirs


def test_changed_settings_are_noticed_in_a_stream_with_no_snapshot_yet():
    (partition, outbox), topic = new_partition(Serve, SETTINGS), {}
    messages = as_messages([{"time": t, "values": {"a": t}} for t in range(5)])
    for message in messages:
        partition.take(message, time.time())
    commit(partition, outbox, topic)
    assert list(topic) == [store.CHECKPOINT]
    with pytest.raises(UserError, match="step 1s, not 2s"):
        restored(topic, messages, SETTINGS | {"step": "2s"})
    assert restored(topic, messages, SETTINGS | {"streams": {"new-*": {"step": "2s"}}})[0].lanes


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
