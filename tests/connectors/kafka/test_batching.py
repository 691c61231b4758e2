"""A poll's ticks are answered stream by stream, with the outcome of taking them one by one."""

import collections
import json
import math
import random
import time

import pytest
from streamfill.connectors.kafka.jobs.services import Serve
from streamfill.connectors.kafka.state import batching
from streamfill.connectors.kafka.state.pacing import ENDLESS, Turn

from streamfill._engine.stream import Stream
from tests.connectors.kafka.offline import as_messages, commit, new_partition, restored, served

SETTINGS = {"step": 1, "model": "miw", "retire_after": 9, "max_gap": 6}
NOW = time.time() + 86_400  # so that no snapshot falls due by its age


def untidy_ticks(chance, count=600):
    """With silences, late and absurd times, regressors, and series that come and go."""
    clocks = collections.Counter()
    for stream in chance.choices("abcd", [9, 9, 2, 1], k=count):
        clocks[stream] += chance.choice([1] * 20 + [0, 0, 3, 30])
        when = clocks[stream] + chance.choice([0] * 30 + [-4, 5, 10**6])
        names = chance.choices("xyz", [9, 9, 0.5], k=3)
        tick = {"stream": stream, "time": when, "values": {n: chance.random() for n in names}}
        yield tick | ({"features": {"u": chance.random()}} if chance.random() < 0.2 else {})


def by_stream(records):
    return sorted(records, key=lambda record: record["stream"])


@pytest.mark.parametrize("more", [{}, {"model": "auto"}, {"grace": 2}, {"aggregate": "mean"}])
@pytest.mark.parametrize(("seed", "largest"), [(0, 5_000), (1, 40), (2, 0)])
def test_batches_and_restores_between_them_change_no_record(seed, largest, more, monkeypatch):
    monkeypatch.setattr(batching, "LARGEST_BATCH", largest)
    chance, settings, topic, records, rejected = random.Random(seed), SETTINGS | more, {}, [], []
    messages, (partition, _) = as_messages(untidy_ticks(chance)), new_partition(Serve, settings)
    while poll := messages[partition.offset :][: chance.randint(1, 150)]:
        partition.take_all(poll, NOW, chance.choice([ENDLESS, Turn(size=3_000)]))
        partition.work()
        committed = commit(partition, topic, thorough=chance.random() < 0.3)
        for found, new in zip((records, rejected), committed, strict=True):
            found += new
        if chance.random() < 0.4:
            partition, _ = restored(Serve, topic, messages, settings)
    partition.pass_time(0.0, math.inf, last=True)
    last, expected = commit(partition, topic), served(Serve, messages, settings)
    assert by_stream(records + last[0]) == by_stream(expected[0])
    assert sorted(own.value for own in rejected + last[1]) == sorted(m.value for m in expected[1])


def steady(steps):
    return as_messages(
        {"stream": s, "time": t, "values": {"x": t}} for t in range(steps) for s in "ab"
    )


def test_the_steps_of_one_stream_are_answered_in_a_row():
    (partition, _), messages = new_partition(Serve, SETTINGS), steady(9)
    partition.take_all(messages[:12], 0.0, ENDLESS)
    commit(partition, {})
    partition.take_all(messages[12:], 0.0, ENDLESS)
    assert "".join(record["stream"] for record in commit(partition, {})[0]) == "aaabbb"


def test_a_step_that_fails_in_a_batch_costs_only_its_own_tick(monkeypatch):
    def failing(stream, step, *times, answer=Stream._answer):
        if (stream.name, step.slot) == ("a", 6):
            raise RuntimeError("a fault")
        return answer(stream, step, *times)

    monkeypatch.setattr(Stream, "_answer", failing)
    partition, _ = new_partition(Serve, SETTINGS)
    partition.take_all(steady(9), 0.0, ENDLESS)
    records, (rejected,) = commit(partition, {})
    assert [r["time"] for r in by_stream(records)] == [0, 1, 2, 3, 4, 5, 7, 8, *range(9)]
    assert (json.loads(rejected.value)["time"], dict(rejected.headers)["kind"]) == (6, b"failed")


def test_a_snapshot_that_is_opened_in_a_poll_publishes_no_replayed_step():
    (partition, _), messages, topic = new_partition(Serve, SETTINGS), steady(12), {}
    for start in 0, 10:
        partition.take_all(messages[start : start + 10], NOW, ENDLESS)
        commit(partition, topic, thorough=not start)
    twin, _ = restored(Serve, topic, messages, SETTINGS)
    assert twin.streams["a"].backlog
    twin.take_all(messages[20:], 0.0, ENDLESS)
    assert [record["time"] for record in commit(twin, topic)[0]] == [10, 11, 10, 11]
