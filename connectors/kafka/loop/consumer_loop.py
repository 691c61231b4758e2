"""The exactly-once loop, for as long as one connection lasts."""

import contextlib
import math
import sys
import time

from kafka import TopicPartition

from streamfill._engine.settings import resolve

from ...notices.errors import UserError
from ...notices.logs import warn_once
from ...prometheus.metrics import Metrics
from ...web.client import Unavailable
from ..client.connection import Batches, Connection, Rebalanced
from ..client.end_offsets import EndOffsets
from ..client.listening import Listener
from ..client.sentry import Reshaped
from ..jobs.services import AnyJob
from ..state.feeding import RESET
from ..state.kept import MOST_TOUCHED
from ..state.pacing import LARGEST_COMMIT, LONGEST_TURN, Pacer, Turn
from ..state.partition import Partition
from .assignment import Assignment

FRESH = 5.0  # seconds after which a partition's end says little
UNREACHABLE = 15.0  # seconds with no answer, after which a partition counts as unreadable
FIRST_FETCH = 0.3  # seconds that restored partitions have to bring ticks, before more are restored
GIVING_UP = 60.0  # seconds that a run with --once waits for one


class ConsumerLoop:
    def __init__(
        self, connection: Connection, job: AnyJob, metrics: Metrics, rekey_group: str | None
    ) -> None:
        self._connection, self._job, self._metrics = connection, job, metrics
        self._held = Assignment(connection, job, metrics)
        self._partitions, self._committer = self._held.partitions, self._held.committer
        self._ends = EndOffsets(connection, rekey_group)
        rejected, loss = (
            connection.topics.rejected,
            "steps that the wall clock closed early are not repaired",
        )
        count = connection.shapes.partitions[rejected]
        self._listener = None if job.live else Listener(connection, rejected, count, loss)
        self._commands: Listener | None = None
        self._commands_topic: tuple[str | None, int] = None, 0  # as the sentry has it
        self._timed = job.live and any(
            resolve(settings).seconds for settings in job.rules.all_settings
        )
        self._started, self._rested = time.time(), 0.0
        self._last: dict[TopicPartition, int] = {}  # with --once, where each partition is left

    def close(self) -> None:
        self._ends.close()
        for listener in filter(None, (self._listener, self._commands)):
            listener.close()
        self._metrics.assigned(None)

    def run(self) -> None:
        """Until the worker stops."""
        while not self._connection.stopping.is_set():
            with contextlib.suppress(Rebalanced):
                self._held.join()
                try:
                    self._follow()
                    self._serve()
                except Reshaped:  # no restore could replay the ticks of a topic that is gone
                    self._committer.finish()
                    raise

    def _serve(self) -> None:
        connection, options = self._connection, self._job.options
        pacer, since, heard = Pacer(options.commit_interval), time.monotonic(), False
        while not connection.stopping.is_set():
            sys.setswitchinterval(pacer.switch_interval())
            self._held.go_on()
            batches = connection.poll(0.001 if self._busy() else pacer.patience(), pacer.portion())
            self._work(hurried=self._take(batches))
            heard = heard or bool(batches)
            self._held.mend()
            if not pacer.commit_is_due(self._size(), self._take_stock):
                continue
            if connection.sentry.commands != self._commands_topic:
                self._held.pause_all()
                self._follow()
            for listener in filter(None, (self._listener, self._commands)):
                listener.poll()
            if options.once:
                if all(map(self._is_done, self._held.mine)):
                    self._close_all()
            elif self._job.live:
                self._pass_time()
            else:
                pacer.when_spare(self._pass_time)
            connection.settle()
            connection.sentry.confirm()  # a commit for a deleted topic would fail
            self._committer.begin()
            self._try_again()
            if self._held.queue and (heard or time.monotonic() - since > FIRST_FETCH):
                self._held.restore_more()
                self._follow()
                since, heard = time.monotonic(), False
        self._committer.finish()
        if options.once:
            self._raise_for_setbacks()

    def _follow(self) -> None:
        mine, state = self._held.mine, self._connection.topics.state
        absent = [where for where in mine if where not in self._partitions]
        self._ends.follow(mine + [TopicPartition(state, where.partition) for where in absent])
        if self._listener:
            self._listener.follow(
                {w.partition: partition.notices for w, partition in self._partitions.items()}
            )
        self._follow_commands()
        self._take_stock()

    def _follow_commands(self) -> None:
        connection = self._connection
        connection.sentry.confirm()
        if (shape := connection.sentry.commands) != self._commands_topic:
            if self._commands:
                self._commands.close()
            loss, topic = "`streamfill state` changes nothing", connection.topics.commands
            self._commands = Listener(connection, topic, shape[1], loss) if shape[1] else None
            self._commands_topic = shape
        if self._commands:
            for partition in self._partitions.values():
                partition.commands.belong_to(shape[0])
            self._commands.follow({w.partition: p.commands for w, p in self._partitions.items()})

    def _try_again(self) -> None:
        """A restore holds up the others, so it is tried only where both leaders answer."""
        state, due = self._connection.topics.state, []
        for where, setback in self._held.setbacks.items():
            if where not in self._partitions and setback.retry <= time.monotonic():
                ends = self._ends[where], self._ends[TopicPartition(state, where.partition)]
                due += [where] * all(end.answered and end.silence < 2 for end in ends)
        if due and not self._connection.stopping.is_set():
            self._held.restore(due)
            self._follow()

    def _take(self, batches: Batches) -> bool:
        """Returns whether any partition has moved."""
        now, moved = time.time(), False
        for where, messages in batches.items():
            partition = self._partitions[where]
            turn, before = self._turn(partition, len(batches)), (partition.offset, partition.item)
            try:
                if left := partition.take_all(messages, now, turn):
                    self._connection.go_to(where, left.offset)  # the rest comes again
            except Unavailable as error:
                self._held.set_aside(where, error)
            else:
                if partition.offset > messages[0].offset:
                    self._held.recover(where)
            moved = moved or (partition.offset, partition.item) != before
        return moved

    def _work(self, *, hurried: bool) -> None:
        """While other ticks are coming, the busy streams get half of the time."""
        if (busy := self._busy()) and ((start := time.monotonic()) > self._rested or not hurried):
            for partition in busy:
                partition.work(self._turn(partition, len(busy)))
            self._rested = 2 * time.monotonic() - start

    def _busy(self) -> list[Partition]:
        return [partition for partition in self._partitions.values() if partition.streams.busy]

    def _turn(self, partition: Partition, sharers: int = 1) -> Turn:
        """Its share of the time between two polls, and of the room in the next commit."""
        room = max(LARGEST_COMMIT - self._size(), 0) / sharers
        return Turn(time.monotonic() + LONGEST_TURN / sharers, partition.outbox.size + room)

    def _pass_time(self) -> None:
        """No slot may close, and no stream be dropped, while its tick could be waiting unread."""
        (sentry := self._connection.sentry).confirm()
        for where, partition in self._partitions.items():
            # Later than that, ticks may have gone to a new topic, or to a new partition.
            known = min(self._ends[where].known_until(partition.offset) or 0.0, sentry.confirmed)
            deadline = time.monotonic() + 0.1 * self._job.options.commit_interval
            turn = self._turn(partition, len(self._partitions))
            if time.time() - known < FRESH:
                partition.pass_time(known, deadline, turn)
            elif not self._job.live:
                partition.pass_time(time.time(), deadline, turn, behind=True)

    def _is_done(self, where: TopicPartition) -> bool:
        if (latest := self._ends[where].latest) and latest[0] >= self._started:
            self._last.setdefault(where, latest[1])
        if setback := self._held.setbacks.get(where):
            return setback.lasting or time.monotonic() - setback.since > GIVING_UP
        partition = self._partitions[where]
        reached = partition.offset >= self._last.get(where, math.inf) and not partition.item
        return reached or self._ends[where].silence > GIVING_UP

    def _close_all(self) -> None:
        """The end of a run with --once."""
        self._held.pause_all()
        self._follow()
        for where, partition in self._partitions.items():
            partition.restart_turns()
            done = False
            while (partition.streams.busy or not done) and not self._trouble(where):
                turn = self._turn(partition)
                if partition.streams.busy:
                    partition.work(turn)
                else:
                    done = partition.pass_time(time.time(), math.inf, turn, last=True)
                self._connection.poll(0)
                self._committer.commit()
        self._connection.stopping.set()

    def _raise_for_setbacks(self) -> None:
        for where in self._held.mine:
            if reason := self._trouble(where):
                lasting = where in self._held.setbacks and self._held.setbacks[where].lasting
                remedy = f". {RESET}" * lasting
                raise UserError(f"partition {where.partition} was not read: {reason}{remedy}")

    def _trouble(self, where: TopicPartition) -> str | None:
        if setback := self._held.setbacks.get(where):
            return setback.reason
        return "its leader does not answer" if self._ends[where].silence > UNREACHABLE else None

    def _take_stock(self) -> int:
        """Returns the backlog, in messages."""
        lags: dict[int, int | None] = {}
        for where, partition in self._partitions.items():
            if self._held.is_reading(where):  # a transaction's marker is no message
                partition.reach(self._connection.position(where))
            latest, fetched = self._ends[where].latest, self._connection.consumer.highwater(where)
            end = max(latest[1] if latest else -1, -1 if fetched is None else fetched)
            lag = math.ceil(max(end - partition.offset, 0) * partition.merger.density)
            lags[where.partition] = None if end < 0 else lag
        troubles = {w.partition: why for w in self._held.mine if (why := self._trouble(w))}
        for number in troubles.keys() - {where.partition for where in self._held.setbacks}:
            warn_once("a partition's leader does not answer; the others go on", partition=number)
        streams = sum(len(partition.streams) for partition in self._partitions.values())
        unreadable = sum(partition.unreadable for partition in self._partitions.values())
        self._metrics.levels(lags, streams, unreadable, troubles)
        self._ends.eager = self._job.options.once or self._timed
        return sum(lag or 0 for number, lag in lags.items() if number not in troubles)

    def _size(self) -> float:
        """Of the next commit, with a guess at the snapshots of busy streams."""
        guess = LARGEST_COMMIT / MOST_TOUCHED
        return sum(
            p.outbox.size + guess * len(p.streams.touched) for p in self._partitions.values()
        )
