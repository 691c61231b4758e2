"""The order in which a partition of NAME.keyed takes the ticks of several workers. No broker."""

import json
import math
import random
import time

import pytest
from streamfill.connectors.kafka.jobs.commands import Command
from streamfill.connectors.kafka.jobs.intake import Origin
from streamfill.connectors.kafka.jobs.services import Serve
from streamfill.connectors.kafka.loop.marking import Marker, Progress
from streamfill.connectors.kafka.state import kept, store
from streamfill.connectors.kafka.state.bundling import LARGEST, Bundler, line_of
from streamfill.connectors.kafka.state.merging import Mark, Merger, Place
from streamfill.connectors.kafka.state.pacing import Turn

from tests.connectors.kafka.offline import as_message, commit, new_partition, restored
from tests.support import device_ticks, devices

SETTINGS = {"step": "1", "fleet_field": "site", "context": "weather", "model": "miw"}


def keyed(sources, chance, bundled=True):
    """As workers of unlike speeds write it, with the marks of one that hears of them late."""
    passed, marker, log = dict.fromkeys(sources, 0), Marker(), []
    heard, bundler = {name: Progress() for name in sources}, Bundler("keyed", 3_000)
    while marker.released < sum(map(len, sources.values())):
        name = chance.choice(list(sources))
        for tick in sources[name][passed[name] :][: chance.randrange(40)]:
            early = tick["stream"] == "weather"
            place = Place(name, passed[name], tick["time"] - 2 * early, tick.get("site"), early)
            body = {key: value for key, value in tick.items() if key != "site"}
            if bundled:
                origin = Origin(passed[name], tick["stream"], "")
                bundler.add(line_of(place, 0, origin, json.dumps(body).encode()), [0])
            else:
                log.append((json.dumps(body).encode(), [place.header()]))
            passed[name] += 1
        if bundled and chance.random() < 0.3:  # the same worker has another source
            continue
        log += [(value, headers) for _, value, _, headers, _ in bundler.drain()]
        if chance.random() < 0.5:
            upcoming = sources[name][min(passed[name], len(sources[name]) - 1)]
            heard[name] = Progress(passed[name], upcoming["time"] - 2 * (name == "weather"))
        marker.see({name: len(ticks) for name, ticks in sources.items()})
        log += [(None, [mark.header()]) for mark in marker.marks(heard)]
    return [as_message(value, k, b"", headers) for k, (value, headers) in enumerate(log)]


def feeds(steps=60):
    ticks = [tick for k, tick in enumerate(device_ticks(devices(steps))) if k % 17 != 16]
    sources = {name: [t for t in ticks if t["stream"] in name] for name in ("d0d1", "d2d5", "d3d4")}
    weather = [{"stream": "weather", "time": t, "values": {"x": t % 7}} for t in range(steps)]
    return sources | {"weather": weather}


@pytest.mark.parametrize("bundled", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_every_tick_is_released_once_and_in_order_of_time(seed, bundled):
    merger, messages = Merger(), keyed(feeds(), random.Random(seed), bundled)
    released = [held.place for message in messages for held in merger.take(message)]
    assert (
        len({place[:2] for place in released}) == len(released) == sum(map(len, feeds().values()))
    )
    assert [place.when for place in released] == sorted(place.when for place in released)


def test_a_backlog_that_comes_at_once_is_released_as_it_is_passed_on():
    marker = Marker()
    for ends in 0, 900, 900:
        marker.see({"a": ends, "b": ends})
    marks = marker.marks({"a": Progress(100, 7.0), "b": Progress(300, 9.0)})
    assert marks == [Mark(7.0, {"a": 900, "b": 900})]


def test_a_forecast_of_tomorrow_takes_no_fresh_tick_with_it():
    merger, places = Merger(), [Place("a", 5, 10.0, None, False), Place("w", 0, 99.0, None, True)]
    for offset, place in enumerate(places):
        merger.take(as_message(b"{}", offset, headers=[place.header()]))
    mark = as_message(None, 2, headers=[Mark(math.inf, {"a": 5, "w": 1}).header()])
    assert [held.place for held in merger.take(mark)] == places[1:]


def test_a_header_that_no_worker_wrote_holds_nothing():
    for name in "streamfill.merge", "streamfill.mark", "streamfill.bundle":
        assert Merger().take(as_message(b"{}", headers=[(name, b"[1")])) is None


@pytest.mark.parametrize("value", [b"[1\t{}", b'["a", 1, 2, null, false]\t[', b"\n"])
def test_a_bundle_that_no_worker_wrote_is_rejected(value):
    partition, _ = new_partition(Serve, SETTINGS)
    partition.take(as_message(value, 0, headers=[("streamfill.bundle", b"")]), 0.0)
    partition.take(as_message(None, 1, headers=[Mark(math.inf, {}).header()]), 0.0)
    assert len(commit(partition, {})[1]) == 1


@pytest.mark.parametrize("limit", [700, 10**6])
def test_bundles_keep_each_partitions_order_within_the_limit(limit):
    chance, bundler, sent = random.Random(0), Bundler("keyed", limit), {0: [], 1: [], 2: []}
    for k in range(900):
        line, partitions = b"%d" % k * chance.randrange(1, 200), chance.choice([[0], [2], range(3)])
        assert bundler.add(line, partitions) is None
        for partition in partitions:
            sent[partition].append(line)
    assert "too large for keyed" in bundler.add(bytes(limit), [0])
    messages = bundler.drain()
    assert min(limit, LARGEST) * 0.8 < max(len(m[1]) for m in messages) <= min(limit, LARGEST)
    for partition, lines in sent.items():
        assert b"\n".join(m[1] for m in messages if m[4] == partition).split(b"\n") == lines
    assert not bundler.drain()


def test_snapshots_fall_due_by_the_ticks_in_bundles(monkeypatch):
    monkeypatch.setattr(kept, "SNAPSHOT_OFFSETS", 200)
    partition, messages = new_partition(Serve, SETTINGS)[0], keyed(feeds(), random.Random(0))
    for message in messages:
        partition.take(message, time.time())
    assert len(messages) < 200 and partition.streams.need_saving(partition.offset)


def serve(messages, chance=None, commands=()):
    """With `chance`, it stops anywhere, commits, and is restored."""
    (partition, _), topic, records = new_partition(Serve, SETTINGS), {}, []
    while partition.offset < len(messages) or partition.streams.busy:
        for offset, (key, value) in enumerate(commands):
            partition.commands.hear(as_message(value, offset, key))
        turn = Turn(size=chance.choice([0, 3_000, 10**9]) if chance else math.inf)
        if partition.offset < len(messages):
            partition.take(messages[partition.offset], 0.0, turn)
        partition.work(Turn(size=partition.outbox.size + 1))
        if not chance or partition.outbox.messages or chance.random() < 0.02:
            made, rejected = commit(
                partition, topic, thorough=bool(chance and chance.random() < 0.2)
            )
            records += made
            assert not rejected
            if chance and chance.random() < 0.5:
                topic = {key: value for key, value in topic.items() if value is not None}
                partition, _ = restored(Serve, topic, messages, SETTINGS)
    partition.pass_time(0.0, math.inf, last=True)
    return sorted(records + commit(partition, topic)[0], key=lambda r: (r["stream"], r["time"]))


def without_forecasts(records):
    """A record that was put off has seen more of the context."""
    return [(r["stream"], r["time"], r["values"], r["filled"]) for r in records]


@pytest.mark.parametrize("bundled", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_restore_at_any_point_changes_no_record(seed, bundled):
    messages = keyed(feeds(), random.Random(seed), bundled)
    ends = dict.fromkeys(feeds(), 60)
    commands = [*Command("reset", "fleet/a", "d2", ends=ends).pieces()]
    calm = serve(messages, commands=commands)
    assert len(calm) == 360 and calm != serve(messages)
    assert without_forecasts(serve(messages, random.Random(seed), commands)) == without_forecasts(
        calm
    )


def test_old_context_leaves_the_state_topic(monkeypatch):
    (partition, _), topic = new_partition(Serve, SETTINGS), {}
    for message in keyed({"weather": feeds()["weather"]}, random.Random(0)):
        partition.take(message, 0.0)
    partition.context.trim(10)
    commit(partition, topic)
    assert sum(value is not None for key, value in topic.items() if key != store.CHECKPOINT) == 10


@pytest.mark.parametrize("key", [None, "plain", "d\xe9vice \xff"])
@pytest.mark.parametrize("when", [5, 2.5, -math.inf])
def test_a_tick_that_was_passed_on_is_rejected_under_its_first_key_and_place(key, when):
    _, outbox = new_partition(Serve, {"step": 1, "rekey": True})
    headers = Place("a.0", 7, when, None, False).header(), outbox.origin_header(Origin(7, key, ""))
    texts = [(name, value.decode("latin-1")) for name, value in headers]
    outbox.reject(Origin(90, "fleet/all", "{}", texts), "late", "why", keyed=True)
    ((_, _, found, told, _),) = outbox.messages
    assert (found, dict(told)["offset"]) == (key and key.encode("latin-1"), b"7")


@pytest.mark.parametrize("key", [None, "d\xe9vice\t\xff\n"])
@pytest.mark.parametrize("when", [5, -math.inf])
def test_a_tick_of_a_bundle_is_rejected_as_it_first_came(key, when):
    (partition, outbox), bundler = new_partition(Serve, SETTINGS), Bundler("keyed", 3_000)
    origin, tick = (
        Origin(7, key, "", [("trace", "\x00\xfe"), ("null", None)], 0, 2),
        b'{"time": []}',
    )
    bundler.add(line_of(Place("a.3", 7, when, "s\xfcd", False), 3, origin, tick), [0])
    ((_, value, _, headers, _),) = bundler.drain()
    partition.take(as_message(value, 0, headers=headers), 0.0)
    partition.take(as_message(None, 1, headers=[Mark(math.inf, {}).header()]), 0.0)
    ((_, found, found_key, told, _),) = outbox.messages
    assert (found, found_key) == (tick, key and key.encode("latin-1"))
    assert told[:2] == [("trace", b"\x00\xfe"), ("null", b"")]
    places = [dict(told)[name].decode() for name in ("partition", "offset", "item", "fleet")]
    assert places == ["3", "7", "2", "s\xfcd"]
