"""A partition's way from its snapshots, through the ticks and events since, to the present."""

import collections
import functools
import logging
import time

from ...notices.errors import UserError
from ..client.cluster import Message
from ..jobs.commands import Commands
from ..jobs.rules import Rules
from . import store
from .feeding import RESET
from .kept import KeptStream
from .memory import Gate
from .merging import Merger
from .partition import Partition

RECENT = 3_600.0  # seconds within which a replayed message is taken to have come when it was sent

_log = logging.getLogger("streamfill")


class Replay:
    """Gives a new partition its snapshots. `take` each message since, and then `finish`."""

    def __init__(
        self, partition: Partition, saved: store.Saved, checkpoint: store.Checkpoint | None
    ) -> None:
        self._partition, self._streams, self._job = partition, partition.streams, partition.job
        job, outbox = partition.job, partition.outbox
        partition.replaying, partition.gate = True, Gate(checkpoint.gate if checkpoint else ())
        rejected = outbox.ids.get(outbox.topics.rejected)
        if checkpoint and checkpoint.rejected in (None, rejected):  # another is read from its start
            partition.notices.read_to = checkpoint.noticed
        if checkpoint and checkpoint.rules != job.rules.saved:
            partition.rules = partition.saved_rules = Rules.restore(checkpoint.rules)
            partition.intake = job.intake_for(partition.rules)
        base = checkpoint.base if checkpoint else 0
        if checkpoint:
            partition.merger = Merger(checkpoint.merging, base)
            partition.commands = Commands(outbox.ids.get(outbox.topics.state), checkpoint.commands)
        saved.give_context(partition.context)
        self._streams.load(saved, base)
        # Under the same rules a stream can't have changed its shape, so it need not be looked at.
        partition.familiar = checkpoint is not None and partition.rules is job.rules
        if job.options.reset_state or not (partition.familiar and job.live):
            for name in self._streams:
                partition.stream(name)
        events = ((*event, name) for name, kept in self._streams.items() for event in kept.events)
        self._to_redo = collections.deque(sorted(events))

    def lose(self, start: int, stop: int) -> None:
        """These ticks can't be replayed. No step that they closed may come twice."""
        for name, kept in self._streams.items():
            lacking = kept.place < (stop, 0) and name not in self._streams.busy
            if lacking and (stream := self._partition.stream(name)):
                self._job.lose_ticks(stream)
                self._streams.unsaved[name] = start, time.time()

    def take(self, message: Message, items: int | None = None) -> None:
        self._redo_until(message.offset)
        now, sent = time.time(), message.timestamp / 1000
        self._partition.take(message, sent if 0 <= now - sent < RECENT else now, items=items)

    def finish(self, offset: int, item: int = 0, *, lost: bool) -> None:
        """Go on under today's rules. `lost` if the state is of no use at this offset."""
        partition, job, outbox = self._partition, self._job, self._partition.outbox
        if lost:
            partition.gate, partition.merger = Gate(), Merger()
            for name in partition.context.streams():  # their versions are of other offsets
                partition.context.forget(name)
        else:
            self._redo_until(offset)
        partition.go_live(offset, item)
        for name, kept in self._streams.items():
            change = kept.stream and job.change(kept.stream, job.rules)
            if job.options.reset_state and (lost or kept.fault or change):
                why = kept.fault or change or "its state is incomplete"
                _log.warning("reset a stream", extra={"stream": name, "reason": why})
                # Only where its state is up to date are its open steps still to come.
                (partition.drop if lost else partition.start_over)(name)
            elif change:
                raise UserError(
                    f"stream {name!r} was saved with {change}. Restore that setting. {RESET}"
                )
            elif kept.fault:
                partition.report_unreadable(name, kept.fault)
            elif kept.stream:
                job.check_fit(outbox.limits[outbox.topics.output], kept.stream)
                job.adopt(kept.stream, job.rules)

    def _redo_until(self, offset: int) -> None:
        while self._to_redo and self._to_redo[0][0] <= offset:
            at, event, name = self._to_redo.popleft()
            if (kept := self._streams[name]).packed or kept.stream:
                self._redo(kept, at, event)
                self._streams.unsaved.setdefault(name, (at, time.time()))

    def _redo(self, kept: KeptStream, at: int, event: int) -> None:
        if kept.packed:
            kept.backlog.append(functools.partial(self._redo, kept, at, event))
        else:
            self._partition.context.rewind(at + self._streams.base)
            self._job.redo(kept.stream, event)
