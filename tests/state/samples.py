"""Writes the samples of today's format version: `python -m tests.state.samples`.

Each `.bytes` is learned from its feed. The rest are those of the version before, opened and saved.
"""

import base64
import json
import random
from pathlib import Path

from streamfill.connectors.kafka.jobs.services import Repair, Serve
from streamfill.connectors.prometheus.following import Followed

import streamfill
from streamfill._state.container import VERSION
from tests.connectors.kafka.offline import as_messages, commit, new_partition, restored
from tests.connectors.kafka.test_merging import SETTINGS, keyed
from tests.connectors.kafka.test_merging import feeds as fleet_feeds
from tests.state import feeds

SAMPLES = Path(__file__).parents[1] / "samples"
FLEETS = SETTINGS | {"model": "auto"}


def earlier(pattern):
    """Each sample of the version before, and the path of its successor."""
    for path in SAMPLES.glob(f"v{VERSION - 1}{pattern}"):
        yield path, path.with_name(path.name.replace(f"v{VERSION - 1}", f"v{VERSION}"))


def write_json(path, content):
    path.write_text(json.dumps(content) + "\n")


def write_models():
    for old, new in earlier("-*.model"):
        model = streamfill.from_bytes(old.read_bytes())
        new.write_bytes(model.to_bytes())
        answers = {"forecast": model.predict_one(), "fill": model.fill_one({"a": 1.0})}
        write_json(new.with_suffix(".json"), answers)
    for _, new in earlier("-*.bytes"):
        feed = getattr(feeds, new.stem.partition("-")[2])
        period, _, seen = feed()
        model = streamfill.Auto(period)
        model.fill_many(seen[: -feeds.AFTER])
        new.write_bytes(saved := model.to_bytes())
        write_json(new.with_suffix(".errors"), feeds.errors(saved, feed).round(4).tolist())


def write_services():
    for old, new in earlier("-*.engine"):
        engine = streamfill.Engine.from_bytes(old.read_bytes())
        new.write_bytes(engine.to_bytes())
        expected = json.loads(old.with_suffix(".json").read_text())
        write_json(new.with_suffix(".json"), expected | {"values": engine.flush()[0].values})
    for old, new in earlier(".watch"):
        new.write_bytes(Followed.from_bytes(old.read_bytes()).to_bytes())
    for job in Serve, Repair:
        for old, new in earlier(f".{job.name}-topic"):
            sample = json.loads(old.read_text())
            topic = {key.encode(): base64.b64decode(value) for key, value in sample["state"]}
            partition, _ = restored(job, topic, as_messages(sample["ticks"]), sample["settings"])
            partition.streams.urgent.update(partition.streams)
            commit(partition, topic)
            state = [[key.decode(), base64.b64encode(v).decode()] for key, v in topic.items() if v]
            write_json(new, sample | {"state": state})


def write_fleets(bundled):
    """Half way through a feed of fleets and a context, with ticks that are held."""
    messages, sample = keyed(fleet_feeds(40), random.Random(0), bundled), {}
    for job in Serve, Repair:
        (partition, _), topic = new_partition(job, FLEETS), {}
        for message in messages[: len(messages) // 2]:
            partition.take(message, 0.0)
            commit(partition, topic, thorough=message.offset == len(messages) // 3)
        sample[job.name] = [
            [k.decode(), base64.b64encode(v).decode()] for k, v in topic.items() if v
        ]
    sample["messages"] = [
        [m.value and m.value.decode(), [(n, v.decode()) for n, v in m.headers]] for m in messages
    ]
    write_json(SAMPLES / f"v{VERSION}{'-bundles' * bundled}.fleets", sample)


if __name__ == "__main__":
    write_models()
    write_services()
    write_fleets(bundled=False)
    write_fleets(bundled=True)
