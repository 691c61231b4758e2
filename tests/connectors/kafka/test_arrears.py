"""A message that makes more than one commit can hold."""

import base64
import collections
import json
import math
import random
import time

import pytest
from streamfill.connectors.kafka.jobs.services import Repair, Serve
from streamfill.connectors.kafka.state import kept
from streamfill.connectors.kafka.state.pacing import Turn

from tests.connectors.kafka.harness import by_stream, eventually, readings, run_offline
from tests.connectors.kafka.offline import as_messages, commit, new_partition, restored, served
from tests.support import ROOT

ROOM = 2_000  # bytes


def tick(stream, t, names="ab"):
    return {"stream": stream, "time": t, "values": {name: math.sin(t) for name in names}}


def leaps(chance):
    """Messages and arrays of three streams, with long silences and ticks that are none."""
    times, contents = dict.fromkeys("pqr", 0), []
    for _ in range(12):
        ticks = []
        for stream in chance.choices("pqr", k=chance.choice([1, 1, 6])):
            times[stream] += chance.choice([1, 1, 1, 12, 30])
            ticks.append(tick(stream, times[stream], chance.choice(["ab", "ab", "a"])))
        ticks += [{"stream": "p", "values": 0}] * chance.choice([0, 0, 0, 15])
        contents.append(ticks if len(ticks) > 1 else ticks[0])
    return as_messages(contents)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("job", "more"),
    [
        (Serve, {"model": "auto", "horizon": 2, "retire_after": 20, "max_gap": 25}),
        (Repair, {"method": "bridge", "history": 40}),
    ],
)
def test_small_turns_and_restores_change_no_record(job, more, seed, monkeypatch):
    chance, settings, topic = random.Random(seed), {"step": 1} | more, {}
    monkeypatch.setattr(kept, "MOST_BUSY", 2 + seed % 2)
    messages, records, rejected, done = leaps(chance), [], [], False
    (partition, _), turn = new_partition(job, settings), Turn(size=ROOM)
    while not done or partition.streams.busy:
        rest = messages[partition.offset :]
        if partition.streams.busy and (not rest or chance.random() < 0.5):
            partition.work(turn)
        elif rest:
            partition.take(rest[0], 0.0, turn)
        else:
            done = partition.pass_time(0.0, math.inf, turn, last=True)
        assert partition.outbox.size < ROOM + 1_500
        made, refused = commit(partition, topic, thorough=chance.random() < 0.2)
        records, rejected = records + made, rejected + refused
        if chance.random() < 0.3:
            partition, _ = restored(job, topic, messages, settings)
    expected, refused = served(job, messages, settings)
    assert by_stream(records) == by_stream(expected)
    assert sorted(m.headers[:5] for m in rejected) == sorted(m.headers[:5] for m in refused)


def test_the_timers_of_many_streams_rest_between_rounds_but_for_the_last(monkeypatch):
    (partition, _), now = new_partition(Serve, {"step": "1m", "model": "miw"}), int(time.time())
    for message in as_messages([tick(f"s{k}", now) for k in range(1_100)]):
        partition.take(message, now)
    turns, counts = [], []
    monkeypatch.setattr(partition, "_pass_time", lambda name, *_, **__: turns.append(name))
    for later, last in (0, False), (0.3, False), (0.5, False), (0.6, True), (-9, False):
        assert partition.pass_time(now + later, math.inf, last=last)
        counts.append(len(turns) / 1_100)
    assert counts == [1, 1, 2, 3, 4]


def test_a_timer_that_closes_many_slots_stops_at_the_end_of_its_turn():
    now, settings, topic = int(time.time()), {"step": "1s", "model": "miw", "max_gap": 90}, {}
    (partition, _), records = new_partition(Serve, settings), []
    messages = as_messages([tick("p", now)])
    partition.take(messages[0], now)
    partition.pass_time(now + 500, math.inf, Turn(size=ROOM))
    while partition.streams.busy:
        assert partition.outbox.size < 2 * ROOM
        records += commit(partition, topic)[0]
        partition, _ = restored(Serve, topic, messages, settings)
        partition.work(Turn(size=ROOM))
    records += commit(partition, topic)[0]
    assert [record["time"] for record in records] == list(range(now, now + 91))


def test_a_reset_first_publishes_what_a_stream_owes():
    ticks = [tick("p", t) for t in (0, 1, 60, 62, 70, 72)]
    (partition, _), topic, messages = new_partition(Serve, {"step": 1}), {}, as_messages(ticks)
    for message in messages:
        assert partition.take(message, 0.0, Turn(size=ROOM))
    records = commit(partition, topic)[0]
    partition, _ = restored(Serve, topic, messages, {"step": 2, "reset_state": True})
    partition.work()
    records += commit(partition, topic)[0]
    assert [record["time"] for record in records] == [*range(63), 70, 72]
    assert readings(records) == readings(ticks)


def test_a_partition_waits_once_too_many_messages_wait_for_a_stream(monkeypatch):
    monkeypatch.setattr(kept, "MOST_WAITING_MESSAGES", 5)
    partition, _ = new_partition(Serve, {"step": 1, "model": "miw"})
    messages = as_messages(tick("p", t) for t in (0, *range(100, 120)))
    while partition.take(messages[partition.offset], 0.0, Turn(size=ROOM)):
        pass
    assert len(partition.streams.busy["p"].ticks) == 5
    partition.work()
    assert partition.take(messages[partition.offset], 0.0)


def test_many_busy_streams_hold_up_no_other_and_few_are_saved_in_one_commit():
    (partition, _), names = new_partition(Serve, {"step": 1, "model": "miw"}), range(50)
    arrays = [[tick(f"s{n}", t) for n in names for t in times] for times in ((0, 1, 90, 91), [92])]
    for message in as_messages([*arrays, tick("other", 0)]):
        taken = False
        while not taken:
            taken = partition.take(message, 0.0, Turn(size=ROOM))
            commit(partition, topic := {})
            assert len(topic) <= 1 + kept.MOST_TOUCHED
    assert (len(partition.streams.busy), "other" in partition.streams) == (len(names), True)


@pytest.mark.parametrize("job", [Serve, Repair])
def test_the_saved_arrears_of_this_format_still_open(job):
    """The sample has a young stream, and a busy one in the middle of an array."""
    sample = json.loads((ROOT / "tests/samples/v3.arrears").read_text())
    messages, own = as_messages(sample["messages"]), sample[job.name]
    topic = {key.encode(): base64.b64decode(value) for key, value in own["state"].items()}
    partition, _ = restored(job, topic, messages, sample["settings"])
    assert (partition.item, list(partition.streams.busy)) == (6, ["p"])
    partition.take(messages[-1], 0.0)
    partition.work()
    partition.pass_time(0.0, math.inf, last=True)
    steps = [[record["stream"], record["time"]] for record in commit(partition, {})[0]]
    expected = served(job, messages, sample["settings"])[0]
    assert sorted(own["published"] + steps) == sorted([r["stream"], r["time"]] for r in expected)


SMALL_COMMITS = "import streamfill.connectors.kafka.state.pacing as p; p.LARGEST_COMMIT = 40_000"


def test_other_streams_go_on_and_a_kill_inside_a_message_doubles_nothing(narrow):
    site, env = narrow, narrow.patched(SMALL_COMMITS)
    array = [tick("leaping", t) for t in (0, 900, 1_800, 2_700, 2_701)]
    others = [tick("steady", t) for t in (0, 1, 3, 4)]
    site.send_raw(json.dumps(array).encode(), b"leaping")
    site.send(others)
    live = "--step", "1", "--model", "miw", "--horizon", "3"
    jobs = {
        "filled": ("serve", *live),
        "repaired": ("repair", "--step", "1", "--method", "bridge", "--interval", "0"),
    }
    for topic, flags in jobs.items():
        worker = site.start(*flags, env=env)
        eventually(lambda topic=topic: len(site.messages(topic)) > 50)
        worker.kill()
        assert site.finish(*flags, "--once", env=env).returncode == 0
    expected = run_offline(site.folder, array + others, *live)
    assert by_stream(site.records(at_least=len(expected))) == expected
    gaps = [(record["stream"], record["time"], 1) for record in expected if record["filled"]]
    repairs = site.records("repaired", at_least=len(gaps))
    assert sorted((own["stream"], own["time"], own["revision"]) for own in repairs) == gaps
    for topic in jobs:
        messages = site.messages(topic)
        assert max(k for k, own in enumerate(messages) if b"steady" in own.key) < 2_000
        # A transaction's marker leaves a hole in the offsets.
        commits = collections.Counter()
        for place, message in enumerate(messages):
            commits[message.offset - place] += len(message.value)
        assert max(commits.values()) < 50_000
