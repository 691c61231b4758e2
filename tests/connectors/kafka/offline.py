"""A partition with no broker, for tests of its state records alone."""

import json
from types import SimpleNamespace

from streamfill.connectors.cli.config import Config
from streamfill.connectors.kafka.cluster import Topics
from streamfill.connectors.kafka.outbox import Outbox
from streamfill.connectors.kafka.partition import Partition
from streamfill.connectors.prometheus.metrics import Metrics


def new_partition(job, settings, largest=10**6):
    config, metrics = Config(**settings), Metrics(worker=True)
    job = job(config, config.rules(), *[] if job.live else [config.repair_options(), 0])
    topics = Topics.of(job.options, job.name)
    outbox = Outbox(job, topics, dict.fromkeys(topics, largest), metrics)
    return Partition(0, job, outbox, metrics), outbox


def as_messages(ticks):
    return [
        SimpleNamespace(offset=offset, key=None, value=json.dumps(tick).encode(), timestamp=0)
        for offset, tick in enumerate(ticks)
    ]
