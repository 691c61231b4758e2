"""Handing many messages to kafka-python's producer, in a fifth of the time that `send` takes.

`send` checks, sizes and routes each message, and gives it a future of its own. Here only the first
of each batch goes that way, and the others are added to its batch, whose fate they share.
"""

import collections
import itertools
from collections.abc import Iterable, Iterator

from kafka import TopicPartition

from .cluster import Client

RUN = 200  # messages that are added at once, while the thread that sends has to wait

Header = tuple[str, bytes | None]
# A topic, a value, a key, headers and a partition, as the producer takes them.
Outgoing = tuple[str, bytes | None, bytes | None, list[Header] | None, int]


def too_large(size: int, topic: str) -> str:
    return f"its record of {size:,} bytes is too large for {topic} (max.message.bytes)"


def send_all(producer: Client, messages: Iterable[Outgoing]) -> Iterator[Client]:
    """Each partition's in their order. Yields futures, which all succeed if all were written."""
    queues = collections.defaultdict[tuple[str, int], collections.deque[Outgoing]](
        collections.deque
    )
    for message in messages:
        queues[message[0], message[4]].append(message)
    for where, queue in queues.items():
        while queue:
            yield (future := producer.send(*queue.popleft()))
            _join_batch(producer, TopicPartition(*where), future, queue)


def _join_batch(
    producer: Client, where: TopicPartition, future: Client, queue: collections.deque[Outgoing]
) -> None:
    """Take from the queue what fits, unless the batch has left or the client is of another make."""
    try:
        lock, batches = producer._accumulator._tp_lock(where), producer._accumulator._batches[where]
        outcome, stamp = future._produce_future, future.args[1]
    except AttributeError:
        return
    with lock:
        if not batches or batches[-1].produce_future is not outcome:
            return
        append = batches[-1].records.append
        for _, value, key, headers, _ in list(itertools.islice(queue, RUN)):
            if append(stamp, key, value, headers) is None:
                return
            queue.popleft()
