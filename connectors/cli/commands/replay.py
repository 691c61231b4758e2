"""`streamfill replay`: publish a file as ticks."""

import collections
import logging
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta

from streamfill._engine.ticks import Checked, check
from streamfill._time.times import to_json

from ...files.source import Source, open_source
from ...kafka.client.cluster import TROUBLE, Client, Cluster, close_quietly, within
from ...kafka.client.topics import Topics, ensure_topic
from ...kafka.client.trouble import describe, diagnose
from ...messages.json_ticks import as_json
from ...notices.errors import UserError
from ...notices.words import count, say
from ...web.client import Unavailable
from .. import simulation
from ..config import Config

SIMULATED = "demo:"


def replay(path: str, config: Config) -> int:
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
    cluster, topic = Cluster(config), Topics.of(config, "serve").ticks
    if path == SIMULATED:
        say(f"Publishing a simulated plant to {topic}: serve it with --step 1s --period 24.")
        _publish(cluster, topic, _live_plant(), None)
        return 0
    with open_source(path, config, eager=True) as source:
        inferred = source.introduce(config.fleets)
        total = _publish(cluster, topic, _joined(source), config.rate, config.site)
    say(f"Published {count(total, 'tick')} to {topic}{source.audit.outcome()}.")
    if inferred:
        flags = f"--step {inferred['step']} --origin {to_json(inferred['origin'])}"
        say(f"For the records that `run` gives, serve them with {flags}.")
    return source.audit.status


def _joined(source: Source) -> Iterator[Checked]:
    """Long rows of one time as one tick, so that a new series is not late for its first step."""
    first: Checked | None = None
    for _, tick, _ in source:
        if source.file.live or not source.reader.long:
            yield tick
        elif (
            first
            and tick.time is not None
            and (*tick[:2], tick.features) == (*first[:2], first.features)
            and first.named.keys().isdisjoint(tick.named)
        ):
            first.named.update(tick.named)
        else:
            yield from filter(None, [first])
            first = tick
    yield from filter(None, [first])


def _publish(
    cluster: Cluster,
    topic: str,
    ticks: Iterable[Checked],
    rate: float | None,
    site: str | None = None,
) -> int:
    steps, total, producer = collections.Counter[str](), 0, None
    waiting: collections.deque[Client] = collections.deque()
    try:
        cluster.check_login()
        within(30, lambda: ensure_topic(cluster, topic))
        producer, start = cluster.producer(transactional=False), time.monotonic()
        for total, tick in enumerate(ticks, 1):
            if rate:
                time.sleep(max(start + (total - 1) / rate - time.monotonic(), 0.0))
            if tick.time is None:  # or the time of sending would become its time
                tick = tick._replace(time=steps[tick.stream])
                steps[tick.stream] += 1
            waiting.append(producer.send(topic, as_json(tick, site), tick.stream.encode()))
            while waiting and (len(waiting) > 20_000 or waiting[0].is_done):
                waiting.popleft().get(60)
        for future in waiting:
            future.get(60)
    except (*TROUBLE, Unavailable) as error:
        done = max(total - len(waiting) - 1, 0)
        where = f"Kafka at {cluster.options.bootstrap}, after {count(done, 'tick')}"
        raise UserError(
            f"{where}: {describe(error)}; {diagnose(error, cluster.options)[1]}"
        ) from None
    finally:
        if producer:
            close_quietly(producer.close)
    return total


def _live_plant() -> Iterator[Checked]:
    start = datetime.now(UTC).replace(microsecond=0)
    for second, (tick, _) in enumerate(simulation.plant(start, timedelta(seconds=1))):
        time.sleep(max(start.timestamp() + second - time.time(), 0.0))
        yield check(tick)
