"""Saved bytes: refused when damaged, and opened by every later release."""

import base64
import json
import math
import random
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from streamfill.connectors.kafka.jobs.services import Repair, Serve
from streamfill.connectors.kafka.state import store
from streamfill.connectors.kafka.state.replay import Replay
from streamfill.connectors.prometheus.api import Series
from streamfill.connectors.prometheus.following import Followed

import streamfill
from streamfill import MIWDLM, PSPP, Level, Matrices, Noise, Regression, Season, StateError, Trend
from tests.connectors.kafka.offline import as_message, as_messages, commit, new_partition, restored
from tests.support import as_ticks, learn, related

SAMPLES = Path(__file__).parent / "samples"
DATA = learn(MIWDLM(period=4), as_ticks(related(30))).to_bytes()


def resealed(body):
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


def test_every_argument_survives():
    components = {1: [Trend(0.9, discount=[0.8, 0.9]), Regression(["x"])], "b": Season(7.5, W=0.1)}
    models = [
        PSPP(components, (4, 6), noise=Noise([1, "b"], np.eye(2), [2, math.inf]), kronecker=0.1),
        MIWDLM(
            [Level(), Matrices(np.eye(2), np.eye(2))], partial="paper", row_covariance=np.eye(2)
        ),
    ]
    for model in models:
        model.learn_one({1: 1.0, "b": 2.0}, {"x": 3.0})
        loaded = streamfill.from_bytes(model.to_bytes())
        assert repr(loaded) == repr(model)
        assert loaded.predict_one({"x": 1.0}) == model.predict_one({"x": 1.0})


def test_any_flipped_bit_or_cut_is_refused():
    for position in range(0, len(DATA), 7):
        flipped = bytearray(DATA)
        flipped[position] ^= 1 << position % 8
        for damaged in bytes(flipped), DATA[:position]:
            with pytest.raises(StateError):
                streamfill.from_bytes(damaged)


def test_a_newer_version_and_another_kind_are_named():
    with pytest.raises(StateError, match="newer version"):
        streamfill.from_bytes(resealed(DATA[:4] + struct.pack("<H", 999) + DATA[6:-4]))
    with pytest.raises(StateError, match="saved engine, not a saved model"):
        streamfill.from_bytes(streamfill.Engine().to_bytes())


def test_a_name_that_cannot_be_saved_is_named():
    with pytest.raises(TypeError, match=r"\('a', 1\)"):
        learn(MIWDLM(), [{("a", 1): 1.0}]).to_bytes()


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.model")), ids=lambda path: path.name)
def test_fuzzed_bytes_with_a_valid_checksum_never_crash(path):
    chance, data, refused = random.Random(0), path.read_bytes(), 0
    version, length = struct.unpack_from("<HI", data, 4)
    unpack, pack = (bytes, bytes) if version == 1 else (zlib.decompress, zlib.compress)
    for turn in range(400):
        header, arrays = (
            bytearray(unpack(data[10 : 10 + length])),
            bytearray(data[10 + length : -4]),
        )
        for _ in range(chance.randint(1, 3)):
            part = header if turn % 2 else arrays
            part[chance.randrange(len(part))] = chance.choice(b'0123456789-e.,"[]{}\x00\x7f\xff')
        header = pack(header)
        body = data[:6] + struct.pack("<I", len(header) + (turn % 50 == 0)) + header + arrays
        try:
            model = streamfill.from_bytes(resealed(body))
        except StateError:
            refused += 1
        else:
            learn(model, [{"a": 1.0}, {}, {"b": 2.0}]).predict_one()
    assert 50 < refused < 400


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.engine")), ids=lambda path: path.name)
def test_engines_of_each_format_version_still_open(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    records = (engine := streamfill.Engine.from_bytes(path.read_bytes())).flush()
    assert [records[n].model_dump(mode="json")["time"] for n in (0, -1)] == expected["times"]
    assert len(records) == expected["steps"]
    assert records[0].values.keys() == expected["values"].keys()
    leeway = 0.5 * isinstance(engine.streams[records[0].stream], streamfill.Auto)  # it may improve
    for name, value in records[0].values.items():
        std = records[0].filled[name]["std"] if name in records[0].filled else 0.0
        assert value == pytest.approx(expected["values"][name], rel=1e-6, abs=leeway * std)


@pytest.mark.parametrize("job", [Serve, Repair])
def test_state_topics_of_each_format_version_still_open(job):
    """The samples hold a partition's ticks and state records, and what the next tick then gave."""
    paths = sorted(SAMPLES.glob(f"*.{job.name}-topic"))
    for path in paths:
        sample, saved = json.loads(path.read_text()), store.Saved()
        for key, value in sample["state"]:
            saved.take(key.encode(), value and base64.b64decode(value))
        partition, outbox = new_partition(job, sample["settings"])
        replay = Replay(partition, saved, checkpoint := saved.checkpoint())
        *replayed, last = as_messages(sample["ticks"])[checkpoint.replay_from :]
        for message in replayed:
            replay.take(message)
        replay.finish(checkpoint.offset, lost=False)
        partition.take(last, 0.0)
        partition.pass_time(0.0, math.inf, last=True)
        records = [json.loads(message[1]) for message in outbox.messages]
        assert [[r["time"], r.get("revision"), list(r["filled"])] for r in records] == sample[
            "next"
        ]
    assert paths


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.watch")), ids=lambda path: path.name)
def test_states_of_watch_of_each_format_version_still_open(path):
    """The sample has two series of one instance, after 40 steps."""
    followed = Followed.from_bytes(path.read_bytes())
    reading = Series("load", {"instance": "a", "cpu": "0"}, np.ones(1))
    ((record,),) = followed.take([reading], 1, 15_000, 9)
    assert record["time"] == 1_800_000_000_000 + 40 * 15_000
    assert [followed.members[name].labels["cpu"] for name in record["filled"]] == ["1"]


@pytest.mark.parametrize("job", [Serve, Repair])
@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.fleets")), ids=lambda path: path.name)
def test_fleets_their_context_and_their_held_ticks_still_open(path, job):
    sample = json.loads(path.read_text())
    messages = [
        as_message(value and value.encode(), k, b"", [(n, v.encode()) for n, v in headers])
        for k, (value, headers) in enumerate(sample["messages"])
    ]
    topic = {key.encode(): base64.b64decode(value) for key, value in sample[job.name]}
    settings = {"step": "1", "fleet_field": "site", "context": "weather"}
    resumed, found = restored(job, topic, messages, settings)[0], []
    for partition in resumed, new_partition(job, settings)[0]:
        for message in messages[partition.offset :]:
            partition.take(message, 0.0)
        partition.pass_time(0.0, math.inf, last=True)
        records, rejected = commit(partition, {})
        found.append({(r["stream"], r["time"]): r["values"]["power"] for r in records})
        assert not rejected
    assert found[0] == pytest.approx({step: found[1][step] for step in found[0]}, abs=1)
    assert {step for step in found[1] if step[1] > 25} <= found[0].keys()
