"""Bringing a partition's streams back from the state topic and the ticks since."""

import logging

from kafka import TopicPartition

from streamfill._state.container import StateError

from ...prometheus.metrics import Metrics
from ..client.connection import Connection
from ..client.scanner import Scanner
from . import store
from .bookmark import Bookmark
from .partition import Partition
from .replay import Replay

State = tuple[store.Saved, store.Checkpoint | None, str | None]  # and what is wrong with it

_log = logging.getLogger("streamfill")


class UnusableState(Exception):
    """Only a reset, or a change of settings, can help."""


def report_vanished(where: TopicPartition, start: int, stop: int, metrics: Metrics) -> None:
    facts = {"topic": where.topic, "partition": where.partition, "from": start, "until": stop}
    remedy = "keep ticks for longer than a worker may be down or behind"
    _log.warning("ticks were deleted before they were read", extra=facts | {"remedy": remedy})
    metrics.count("vanished_ticks", by=stop - start)


class Restorer:
    def __init__(self, connection: Connection, metrics: Metrics, *, onlooker: bool = False) -> None:
        self._connection, self._metrics = connection, metrics
        self._scanner = Scanner(connection, onlooker=onlooker)

    def close(self) -> None:
        self._scanner.close()

    def restore(self, partition: Partition, committed: int, state: State | None = None) -> None:
        """`committed` is the group's offset, which counts only where there is no checkpoint."""
        topics, ticks = self._connection.topics, partition.where
        first, end = self._scanner.extent(ticks)
        saved, checkpoint, fault = state or self.state(ticks.partition)
        before, lost = checkpoint, False
        if checkpoint and checkpoint.keyed != bool(topics.keyed):
            saved_as = "with" if checkpoint.keyed else "without"
            fault = f"it was saved {saved_as} --rekey, a fleet, a context or several topics"
            lost = True
        elif checkpoint:
            try:
                checkpoint = self._in_todays_topic(partition, checkpoint, first)
            except UnusableState as error:
                fault, lost = str(error), True
        offset = checkpoint.offset if checkpoint else committed
        if offset > end and not lost:
            fault, lost = f"it is at offset {offset} of {ticks.topic}, which ends at {end}", True
        if fault and (checkpoint or not lost) and not self._connection.cluster.options.reset_state:
            raise UnusableState(f"{topics.state} can't be used: {fault}")
        replay = Replay(partition, saved, checkpoint)
        if lost or (fault and not checkpoint):
            partition.bookmark = Bookmark(partition.bookmark.topic)
            replay.finish(first if lost else max(offset, first), lost=True)
            return
        if checkpoint:
            self._replay(replay, ticks, checkpoint, first)
        if offset < first:
            report_vanished(ticks, offset, first, self._metrics)
        replay.finish(offset, checkpoint.item if checkpoint else 0, lost=False)
        if first > (checkpoint.replay_from if checkpoint else offset):
            partition.skip_to(first)
        if before and (before.bookmark or {}).get("topic") != partition.bookmark.topic:
            partition.rewrite()
        if before and not before.bookmark and before.offset != committed:
            text = "an earlier release's checkpoint is trusted, though the group's offset differs"
            remedy = "if the ticks were made again since, start with a new --state-topic"
            _log.warning(text, extra={"partition": ticks.partition, "remedy": remedy})

    def _in_todays_topic(
        self, partition: Partition, checkpoint: store.Checkpoint, first: int
    ) -> store.Checkpoint:
        where, saved = partition.where, Bookmark(**checkpoint.bookmark or {})
        identity = self._connection.shapes.ids[where.topic]
        partition.bookmark, offset = saved.locate(checkpoint.offset, where, identity, self._scanner)
        if offset is None:  # all that was read lies before the start, as if it were deleted
            return checkpoint.moved(-checkpoint.stop)._replace(offset=0, item=0)
        moved = checkpoint.moved(offset - checkpoint.offset)
        if offset != checkpoint.offset and checkpoint.replay_from < checkpoint.stop:
            start = max(moved.replay_from, first)
            copied = sum(1 for _ in self._scanner.read(where, start, moved.stop))
            unbroken = saved.unbroken_from <= checkpoint.replay_from
            if not unbroken or saved.offset + 1 < checkpoint.stop or copied < moved.stop - start:
                raise UnusableState(
                    f"{where.topic} is a copy whose offsets can't be matched to the ticks since "
                    "the last snapshots. Stop the workers cleanly before their state is copied"
                )
        return moved

    def state(self, partition: int) -> State:
        where = TopicPartition(self._connection.topics.state, partition)
        saved, fault = store.Saved(), None
        for message in self._scanner.read(where, *self._scanner.extent(where)):
            try:
                saved.take(message.key, message.value)
            except StateError as error:
                fault = str(error)
        try:
            return saved, saved.checkpoint(), fault
        except StateError as error:
            return saved, None, str(error)

    def _replay(
        self, replay: Replay, where: TopicPartition, checkpoint: store.Checkpoint, first: int
    ) -> None:
        kept = min(max(checkpoint.replay_from, first), checkpoint.stop)
        if kept > checkpoint.replay_from:
            facts = {"partition": where.partition, "from": checkpoint.replay_from}
            text = "ticks since the last snapshots were deleted, so the models go on without them"
            _log.warning(text, extra=facts | {"until": kept})
            replay.lose(checkpoint.replay_from, kept)
        for message in self._scanner.read(where, kept, checkpoint.stop):
            items = checkpoint.item if message.offset == checkpoint.offset else None
            replay.take(message, items)
