"""A service's state from outside, for `streamfill state`: reading it, and sending it commands."""

import collections
import contextlib
import threading
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence

from kafka import TopicPartition
from kafka.partitioner import murmur2

from streamfill._repair.options import Options

from ..notices.errors import UserError
from ..prometheus.metrics import Metrics
from .client.cluster import Cluster, close_quietly, within
from .client.connection import Connection
from .client.topics import Shapes, Topics, describe_topics, ensure_topic, ensure_topics
from .jobs.commands import Command
from .jobs.rules import Rules
from .jobs.services import Repair, Serve
from .options import Service
from .state.merging import label_of
from .state.outbox import Outbox
from .state.partition import Partition
from .state.restoring import Restorer, UnusableState
from .state.store import Checkpoint

PATIENCE = 120.0  # seconds that running workers have to obey, from the last sign of progress


class _Aside(Connection):
    """In no group."""

    def breathe(self) -> None:
        pass


class Visit:
    """To the state of one job. It changes nothing, but by `send`."""

    def __init__(self, options: Service, job: str) -> None:
        quiet = {"output_format": "json", "output_time": "plain", "reset_state": False}
        self._options = options.model_copy(update=quiet | {"session_timeout": 300})
        self._job, self._cluster = job, Cluster(self._options)
        self.topics, self._group = Topics.of(options, job), options.group or f"{options.name}.{job}"
        self._cluster.check_login()
        self._admin, self._metrics = self._cluster.admin(), Metrics(worker=True)
        self.checkpoints: dict[int, Checkpoint] = {}  # of the partitions that have been read
        self._describe()

    def close(self) -> None:
        close_quietly(self._admin.close)

    @property
    def count(self) -> int:
        """Its partitions, which are none before the service's first start."""
        return self._shapes.partitions[self.topics.state]

    def create(self, *, keyed: bool) -> None:
        """The topics, as its first worker would."""
        if keyed:
            self.topics = self.topics._replace(keyed=f"{self._options.name}.keyed")
        within(60, lambda: ensure_topics(self._cluster, self.topics, self._job))
        self._describe()

    def partitions(self, *, restored: bool = True) -> Iterator[Partition]:
        """Those that have state, one at a time, as of their last commits."""
        connection = _Aside(self._cluster, self.topics, time.monotonic, threading.Event())
        with contextlib.closing(Restorer(connection, self._metrics, onlooker=True)) as restorer:
            for number in range(self.count):
                _, checkpoint, fault = state = restorer.state(number)
                if fault:
                    raise UserError(f"partition {number} of {self.topics.state}: {fault}")
                if checkpoint is None:
                    continue
                self._adopt(self.checkpoints.setdefault(number, checkpoint))
                if restored:
                    connection.topics, connection.shapes = self.topics, self._shapes
                    partition = self._partition(number, checkpoint)
                    try:
                        restorer.restore(partition, 0, state)
                    except UnusableState as error:
                        raise UserError(str(error)) from None
                    yield partition

    def place(self, name: str, partitioner: str) -> int:
        """The partition that a stream's ticks go to, if they are keyed by its name."""
        key, own = name.encode(), partitioner == "crc32" and not self.topics.keyed
        return (zlib.crc32(key) if own else int(murmur2(key)) & 0x7FFFFFFF) % self.count

    def send(self, commands: Mapping[int, Sequence[Command]]) -> bool:
        """All of them, or none. Returns whether workers have obeyed, or else none is running."""
        topic, ends = self.topics.commands, self._ends() if self.checkpoints else {}
        if ensure_topic(self._cluster, topic, self.count) < self.count:
            self._admin.create_partitions({topic: self.count})
        sent, identity = collections.defaultdict(list), self._shapes.ids[self.topics.state]
        producer = self._cluster.producer(transactional=True)
        try:
            within(30, producer.init_transactions)
            producer.begin_transaction()
            for number, own in commands.items():
                for command in own:
                    for key, value in command._replace(ends=ends, state_topic=identity).pieces():
                        sent[number].append(producer.send(topic, value, key, partition=number))
                    producer.flush()
            spans = {
                n: (own[0].get(60).offset, [f.get(60) for f in own][-1].offset)
                for n, own in sent.items()
            }
            within(60, producer.commit_transaction)
        except BaseException:
            close_quietly(producer.abort_transaction)
            raise
        finally:
            close_quietly(producer.close)
        return self._await(spans)

    def _describe(self) -> None:
        topics = self.topics
        names = [*topics.sources, topics.input, topics.output, topics.rejected, topics.state]
        found = describe_topics(self._admin, list(dict.fromkeys(names)))
        counts = {name: count or (name != topics.state) for name, (_, count) in found.items()}
        ids = {name: identity for name, (identity, _) in found.items()}
        self._shapes = Shapes(dict.fromkeys(names, 2**31), counts, ids)

    def _adopt(self, checkpoint: Checkpoint) -> None:
        """The topics of ticks that its workers read, so that no flag has to name them."""
        ticks, *more = checkpoint.sources or self.topics.sources
        keyed = f"{self._options.name}.keyed" if checkpoint.keyed else None
        topics = self.topics._replace(ticks=ticks, more_ticks=tuple(more), keyed=keyed)
        if topics != self.topics:
            self.topics = topics
            self._describe()
        known = (checkpoint.bookmark or {}).get("topic")
        if not checkpoint.sources and known not in (None, self._shapes.ids[topics.input]):
            raise UserError(f"the state is not that of {topics.input}: name its --ticks-topic")

    def _partition(self, number: int, checkpoint: Checkpoint) -> Partition:
        rules = Rules.restore(checkpoint.rules)
        job = (
            Serve(self._options, rules)
            if self._job == "serve"
            else Repair(self._options, rules, Options(), 0)
        )
        return Partition(
            job, Outbox(number, self.topics, self._shapes, self._metrics), self._metrics
        )

    def _ends(self) -> dict[str, int]:
        shapes, consumer = self._shapes, self._cluster.consumer()
        sources = [
            TopicPartition(t, k) for t in self.topics.sources for k in range(shapes.partitions[t])
        ]
        try:
            ends = consumer.end_offsets(sources, 15_000)
        finally:
            close_quietly(consumer.close)
        return {label_of(w.topic, shapes.ids[w.topic], w.partition): end for w, end in ends.items()}

    def _await(self, spans: Mapping[int, tuple[int, int]]) -> bool:
        moved, before = time.monotonic(), None
        while self._admin.describe_groups([self._group])[self._group]["members"]:
            offsets = self._admin.list_group_offsets(self._group)[self._group]
            found = {n: offsets.get(TopicPartition(self.topics.commands, n)) for n in spans}
            if all(own and own.offset > spans[n][1] for n, own in found.items()):
                for number, own in found.items():
                    at, _, trouble = own.metadata.partition(" ")
                    if trouble and int(at) >= spans[number][0]:
                        raise UserError(f"a worker refused {trouble}")
                return True
            moved, before = time.monotonic() if offsets != before else moved, offsets
            if time.monotonic() - moved > PATIENCE:
                raise UserError(
                    f"the command waits in {self.topics.commands}, and the workers have not obeyed "
                    "it. They may be of an earlier release, or lack the ACL Read on that topic"
                )
            time.sleep(0.1)
        return False
