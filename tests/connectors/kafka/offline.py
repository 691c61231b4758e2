"""A partition with no broker, for tests of its state records alone."""

import json
import math
from types import SimpleNamespace

from streamfill.connectors.cli.config import Config
from streamfill.connectors.kafka.client.topics import Shapes, Topics
from streamfill.connectors.kafka.state import store
from streamfill.connectors.kafka.state.outbox import Outbox
from streamfill.connectors.kafka.state.partition import Partition
from streamfill.connectors.kafka.state.replay import Replay
from streamfill.connectors.prometheus.metrics import Metrics


def new_partition(job, settings, largest=10**6):
    config, metrics = Config(**settings), Metrics(worker=True)
    job = job(config, config.rules(), *[] if job.live else [config.repair_options(), 0])
    topics = Topics.of(job.options, job.name)
    named = list(filter(None, topics))
    shapes = Shapes(dict.fromkeys(named, largest), dict.fromkeys(named, 1))
    outbox = Outbox(0, topics, shapes, metrics)
    return Partition(job, outbox, metrics), outbox


def as_message(value, offset=0, key=None, headers=()):
    return SimpleNamespace(offset=offset, key=key, value=value, timestamp=0, headers=headers)


def as_messages(ticks):
    return [as_message(json.dumps(tick).encode(), offset) for offset, tick in enumerate(ticks)]


def restored(job, topic, messages, settings, largest=10**6, first=0):
    """From the state records in `topic`, and the ticks from offset `first` on."""
    (partition, outbox), saved = new_partition(job, settings, largest), store.Saved()
    for key, value in topic.items():
        saved.take(key, value)
    replay = Replay(partition, saved, checkpoint := saved.checkpoint())
    if first > checkpoint.replay_from:
        replay.lose(checkpoint.replay_from, first)
    for message in messages[max(checkpoint.replay_from, first) : checkpoint.offset]:
        replay.take(message)
    if checkpoint.item:
        replay.take(messages[checkpoint.offset], checkpoint.item)
    replay.finish(checkpoint.offset, checkpoint.item, lost=False)
    return partition, outbox


def commit(partition, topic, thorough=False):
    """Returns the records, and the rejected messages."""
    partition.save(thorough=thorough)
    messages = partition.outbox.messages
    topic.update({key: value for name, value, key, *_ in messages if name.endswith("state")})
    partition.outbox.clear()
    records = [json.loads(own[1]) for own in messages if own[0] == partition.outbox.topics.output]
    return records, [
        SimpleNamespace(offset=k, value=value, key=key, headers=headers)
        for k, (name, value, key, headers, _) in enumerate(messages)
        if name.endswith("rejected")
    ]


def served(job, messages, settings):
    """What a single run gives."""
    partition, _ = new_partition(job, settings)
    for message in messages:
        partition.take(message, 0.0)
    partition.pass_time(0.0, math.inf, last=True)
    return commit(partition, {})
