"""The streams of one input partition: taking their messages, and saving their state."""

import collections
import contextlib
import functools
import logging
import math
import time
from collections.abc import Iterable, Sequence

from kafka import TopicPartition

from streamfill._engine.records import RecordData
from streamfill._engine.settings import resolve
from streamfill._engine.stream import Stream
from streamfill._engine.ticks import Checked
from streamfill._state.container import StateError
from streamfill._time.arrivals import Discard

from ...notices.errors import explain
from ...notices.logs import log_once
from ...prometheus.metrics import Metrics
from ..client.cluster import Message
from ..client.producing import Header
from ..jobs.commands import Commands
from ..jobs.intake import Fault, Origin, key_name
from ..jobs.late import Notices, late_header, warn_too_old
from ..jobs.rejections import describe, judge_late, warn_of_key
from ..jobs.services import AnyJob, AnyKept
from . import store
from .bookmark import Bookmark
from .contexts import KeptContext
from .kept import MOST_TOUCHED, KeptStream, KeptStreams
from .memory import Gate
from .merging import Held, Merger, label_of
from .obeying import obey_next
from .outbox import Outbox, as_bytes
from .pacing import ENDLESS, LARGEST_COMMIT, Turn
from .publishing import Publisher

RESET = "To start afresh where the state can't be used, pass --reset-state"

_log = logging.getLogger("streamfill")


class Partition:
    def __init__(self, job: AnyJob, outbox: Outbox, metrics: Metrics) -> None:
        self.job, self.outbox, self._metrics = job, outbox, metrics
        self.where = TopicPartition(outbox.topics.input, outbox.number)
        self.offset = 0  # the next to take
        self.item = 0  # ticks that have been taken of the array there
        self._ticks: list[tuple[Checked | Fault, Origin]] = []  # of that, so that it is read once
        self._turn = ENDLESS
        self.bookmark = Bookmark(outbox.ids.get(self.where.topic))
        self.streams, self.notices = KeptStreams(outbox, self.stream), Notices(self.where)
        self.gate, self.merger, self._released = Gate(), Merger(), list[Held]()
        self.commands = Commands(outbox.ids.get(outbox.topics.state))
        self._label = label_of(self.where.topic, self.bookmark.topic, outbox.number)
        self.context, self._publisher = KeptContext(), Publisher(job, outbox, metrics)
        self.unreadable = 0  # streams
        self.familiar = False  # whether its state was saved under today's rules
        self.rules, self.intake = job.rules, job.intake
        self.saved_rules = job.rules  # that a replay of the unsaved streams has to follow
        self._committed = (-1, 0)
        self._obeyed = self._blocked = False  # since the last commit; and whether a command waits
        self.replaying = self._cut = False
        self._waiting: collections.deque[str] = collections.deque()  # for their turn in `pass_time`
        self._young = collections.OrderedDict[str, None]()  # and those whose turn takes long

    @property
    def changed(self) -> bool:
        moved = (self.offset, self.item) != self._committed or self.outbox.messages
        unsaved = self._obeyed or self.context.changes
        return bool(moved or unsaved) or self.streams.need_saving(self.offset)

    @property
    def must_save_all(self) -> bool:
        """Before the next tick, since a replay would lack its ticks or have other rules."""
        return (self._cut or self.saved_rules is not self.rules) and bool(self.streams.unsaved)

    def take(
        self, message: Message, now: float, turn: Turn = ENDLESS, items: int | None = None
    ) -> bool:
        """Whatever is wrong with a message ends up in the rejected topic.

        Returns False if it has to be given again, for the ticks past the turn or past `items`.
        Raises `Unavailable`, and changes nothing, if it can't be read for now.
        """
        if message.offset > self.offset:
            self.reach(message.offset)
        named, self._turn = key_name(message.key), turn
        ticks = self._ticks or self._read(message, named)
        if not (self.job.live or self.item):
            self._heed_notices(now)
        if not self.replaying and (self._cut or self.saved_rules is not self.rules):
            self.streams.urgent.update(self.streams.unsaved)
            self.saved_rules, self._cut = self.rules, False
        self.bookmark.note(message)
        self.offset = message.offset + 1
        for item in range(self.item, len(ticks)):
            tick, origin = ticks[item]
            waits = self._must_wait(tick) if self.streams.busy else self._is_spent()
            if self.commands.waiting and not (self.replaying or waits):
                place = self._released[item].place[:2] if self._released else None
                waits = not self._obey(*place or (self._label, message.offset))
            if item == items or (waits and not self.replaying):
                self.offset, self.item, self._ticks = message.offset, item, ticks
                return False
            if isinstance(tick, Checked):
                self._push(tick, origin, item, named, now)
            else:
                self._reject(origin, *tick)
        self.item, self._ticks = 0, []
        if not self.replaying:
            if self._released:
                self.outbox.sent += [held.message.timestamp for held in self._released]
            elif ticks or not (self.outbox.topics.keyed and message.headers):
                self.outbox.sent.append(message.timestamp)
                if not ticks:
                    self._metrics.count("tombstones")
        return True

    def _read(self, message: Message, named: str | None) -> list[tuple[Checked | Fault, Origin]]:
        """The ticks that a mark releases count as its items."""
        merging = self.outbox.topics.keyed and self.rules.merges
        if (released := self.merger.take(message) if merging else None) is None:
            self._released = []
            return self.intake.ticks(message, named)
        self._released = released
        return [held.read(self.intake, message.offset, item) for item, held in enumerate(released)]

    def _obey(self, source: str, offset: int, known: float = 0.0) -> bool:
        """The commands that were given before this tick was sent, or were heard of before `known`.

        Returns whether none of those is left.
        """
        waiting, self._blocked = self.commands.waiting, False
        while waiting and (
            offset >= waiting[0].command.ends.get(source, 0) or waiting[0].heard < known
        ):
            self._blocked = self._is_spent() or not obey_next(self)
            if self._blocked:
                return False
            self._obeyed = True
        return True

    def reach(self, offset: int) -> None:
        """No message is left before this."""
        if offset > self.offset:
            self.offset, self.item, self._ticks = offset, 0, []

    def work(self, turn: Turn = ENDLESS) -> None:
        """Let the busy streams go on. The rest of an array comes first, to be out of the way."""
        streams, self._turn = self.streams, turn
        while (
            streams.busy
            and not self._is_spent()
            and (streams.is_full or self._blocked or not self.item)
        ):
            left = streams.arrears(name := next(iter(streams.busy)))
            records, left.records = left.records, None
            if records and not self._attempt(name, records) and (stream := self.stream(name)):
                left.records = stream.resume()
            if left.ending and not left.records:
                left.ending = not self.end(name, 0.0)
            while left.ticks and not left.records and not self._is_spent():
                self._feed(name, *streams.take_up(name))
            del streams.busy[name]
            if left.records or left.ticks or left.ending:
                streams.busy[name] = left

    def pass_time(
        self,
        now: float,
        deadline: float,
        turn: Turn = ENDLESS,
        *,
        last: bool = False,
        behind: bool = False,
    ) -> bool:
        """Give streams their turn until the deadline. Returns whether all have had one.

        Unless it is `behind`, every tick that was there at `now` has been taken. Young streams
        learn anew for each record, so they have their own queue, and half of the time.
        """

        def may_go_on(until: float) -> bool:
            return time.monotonic() < until and not (self.streams.is_full or self._is_spent())

        if self.item:
            return False
        self._heed_notices(now, 0.0 if behind else now)
        self._turn, self._waiting = turn, self._waiting or collections.deque(self.streams)
        if self.commands.waiting and not self._obey("", -1, 0.0 if behind else now):
            return False
        halfway = (time.monotonic() + deadline) / 2 if self._young else deadline
        while self._waiting and may_go_on(halfway):
            stream = self.stream(name := self._waiting.popleft())
            if stream and stream.is_young and not last:
                self._young[name] = None
            else:
                self._pass_time(name, now, last=last, behind=behind)
        while self._young and may_go_on(deadline):
            self._pass_time(self._young.popitem(last=False)[0], now, last=last, behind=behind)
        return not self._waiting

    def restart_turns(self) -> None:
        self._waiting.clear()
        self._young.clear()

    def save(self, *, thorough: bool = False) -> None:
        """Put the state that the next commit needs in the outbox. `thorough` saves all it can."""
        replay_from = self.streams.save(self.offset, self.item, thorough=thorough)
        if not self.streams.unsaved:
            self.saved_rules, self._cut = self.rules, False
        self.gate.forget(replay_from + self.streams.base)
        self.context.save(self.outbox, replay_from + self.streams.base)
        replay_from, merging = self.merger.dump(replay_from, self.streams.base)
        checkpoint = store.Checkpoint(
            offset=self.offset,
            item=self.item,
            replay_from=replay_from,
            rules=self.saved_rules.saved,
            keyed=bool(self.outbox.topics.keyed),
            bookmark=self.bookmark.dump(),
            base=self.streams.base,
            noticed=self.notices.used_to,
            rejected=self.outbox.ids.get(self.outbox.topics.rejected),
            gate=self.gate.changes,
            merging=merging if self.outbox.topics.keyed else None,
            commands=self.commands.dump(),
            sources=self.outbox.topics.sources,
        )
        self.outbox.store(*checkpoint.pair())
        self._committed, self._obeyed = (self.offset, self.item), False

    def skip_to(self, first: int) -> None:
        """The input now begins here, so no later restore may need the ticks before."""
        self.reach(first)
        self._cut = True

    def go_live(self, offset: int, item: int) -> None:
        """From here on, under today's rules."""
        self.offset, self.item = self._committed = offset, item
        self._ticks, self.replaying, self.context.as_of = [], False, math.inf
        self.rules, self.intake = self.job.rules, self.job.intake

    def rewrite(self) -> None:
        """The checkpoint in the state topic does not name today's topics."""
        self._committed = -1, 0

    def stream(self, name: str) -> AnyKept | None:
        """Opens its snapshot, if that is still to do. None if it is dropped or unreadable."""
        if (kept := self.streams.get(name)) and kept.packed:
            self._open(name, kept)
        return kept.stream if kept else None

    def report_unreadable(self, name: str, fault: str) -> None:
        self.unreadable += 1
        facts = {"stream": name, "reason": fault, "remedy": RESET}
        _log.error("a stream's state can't be read, so its ticks are rejected", extra=facts)

    def start_over(self, name: str) -> None:
        """Publish a stream's open steps, over several turns if need be, and then drop it."""
        self._turn, left = Turn(size=self.outbox.size + LARGEST_COMMIT), self.streams.busy.get(name)
        if (left and left.records) or not self.end(name, 0.0):
            self.streams.arrears(name).ending = True

    def drop(self, name: str) -> None:
        for member in stream.members() if (stream := self.streams[name].stream) else [name]:
            self._metrics.forget(member)
        self.streams.drop(name)

    def load(self, name: str, state: bytes) -> AnyKept:
        stream: AnyKept = self.job.load(state, functools.partial(self._discard, name))
        stream.follow(self.context)
        return stream

    def _open(self, name: str, kept: KeptStream) -> None:
        state, backlog, kept.packed, kept.backlog = kept.packed, kept.backlog, b"", []
        try:
            kept.stream = stream = self.load(name, state)
        except StateError as error:
            kept.fault, kept.events, kept.has_events = str(error), [], True
            if not self.replaying:
                self.report_unreadable(name, kept.fault)
            return
        if not self.job.change(stream, self.rules):
            self.job.adopt(stream, self.rules)
        before, self.replaying = (self.replaying, self.context.as_of), True
        try:
            for step in backlog:
                step()
        finally:
            self.replaying, self.context.as_of = before

    def _is_spent(self) -> bool:
        full = self.outbox.size > self._turn.size or len(self.streams.touched) >= MOST_TOUCHED
        return full or time.monotonic() > self._turn.deadline

    def _must_wait(self, tick: Checked | Fault) -> bool:
        """For the next turn. To be put off costs nothing, if its stream is being saved anyway."""
        streams, name = self.streams, None
        with contextlib.suppress(ValueError):
            name = self.rules.home(tick) if isinstance(tick, Checked) else None
        free = name in streams.busy and name in streams.touched
        return streams.is_full or (not free and self._is_spent())

    def _push(
        self, tick: Checked, origin: Origin, item: int, named: str | None, now: float
    ) -> None:
        try:
            if tick.stream in self.rules.contexts:
                if not self.replaying:
                    self._push_context(tick, origin.offset, item)
                return
            name = self.rules.home(tick)
        except ValueError as error:
            if tick.stream not in self.rules.contexts or not self.where.partition:  # it is in all
                self._reject(origin, "refused", explain(error))
            return
        if self.replaying and (kept := self.streams.get(name)):
            if (origin.offset, item) < kept.place:
                return  # the snapshot has it
            if kept.packed:
                kept.backlog.append(functools.partial(self._feed, name, tick, origin, now))
                self.streams.unsaved.setdefault(name, (origin.offset, now))
                return
        if name in self.streams.busy:
            self.streams.put_off(name, store.Waiting(tick, origin, now))
        else:
            self._feed(name, tick, origin, now)
        if name != named and not self.outbox.topics.keyed:
            warn_of_key(name, named)

    def _push_context(self, tick: Checked, offset: int, item: int) -> None:
        """Each partition has a copy, and the first speaks for all."""
        self.context.take(tick, self.rules.contexts[tick.stream], offset + self.streams.base, item)
        if not self.where.partition:
            self._metrics.tick(tick.stream)

    def _feed(self, name: str, tick: Checked, origin: Origin, now: float) -> None:
        kept, kind = self.streams.get(name) or KeptStream(), "refused"
        try:
            if kept.packed:
                self._open(name, kept)
            if kept.fault:
                raise ValueError(f"the stream's state can't be read: {kept.fault}")
            if (not kept.stream or kept.stream.is_young) and name not in self.streams.busy:
                place = origin.offset + self.streams.base, origin.item or 0
                self.gate.check(place, replaying=self.replaying)
            if self.replaying:
                self.context.rewind(origin.offset + self.streams.base, origin.item or 0)
            stream = kept.stream or self._new_stream(name, tick)
            records = stream.push(tick, now, origin)
            kept.stream, self.streams[name], kind = stream, kept, "failed"
            if "\\x" in name and key_name(key := as_bytes(origin.key)) == name:
                kept.key = key
            if name not in self.streams.unsaved:
                self.streams.unsaved[name] = origin.offset, now
            self._publish(name, records, origin)
            if not self.replaying:
                self._metrics.tick(tick.stream)
        except Exception as error:  # one stream's failure must not reach the others
            if kind == "refused" and isinstance(error, ValueError | TypeError):
                self._reject(origin, kind, explain(error))
                return
            facts = {"partition": self.where.partition, "offset": origin.offset}
            _log.exception("a tick failed", extra=facts)
            self._reject(origin, "failed", repr(error))

    def _pass_time(self, name: str, now: float, *, last: bool, behind: bool) -> None:
        if name in self.streams.busy or not (stream := self.stream(name)):
            return
        if last and stream.waiting:  # no event can say what becomes of those
            self.streams.urgent.add(name)
        if not behind and stream.is_idle(now):
            self.end(name, now)
            return
        due = stream.clock.due
        self._attempt(name, self.job.pass_time(stream, now, last=last, idle=False))
        if self.job.live and stream.clock.due != due:
            self.streams.note_event(name, self.offset, stream.clock.due, now)

    def end(self, name: str, now: float) -> bool:
        """Publish a stream's open steps, and drop it. False if it owes some of them."""
        if stream := self.stream(name):
            self._attempt(name, self.job.pass_time(stream, now, last=True, idle=True))
        if name in self.streams.busy and self.streams.busy[name].records:
            return False
        self.drop(name)
        return True

    def _attempt(self, name: str, records: Iterable[RecordData]) -> bool:
        try:
            self._publish(name, records, None)
        except Exception:
            _log.exception("a stream failed", extra={"stream": name})
            self._metrics.count("rejected", "failed")
            self.streams.urgent.add(name)
            return False
        return True

    def _heed_notices(self, now: float, known: float = 0.0) -> None:
        for notice in self.notices.due(self.offset, known):
            if not (stream := self.stream(notice.home)) or isinstance(stream, Stream):
                continue
            if (event := self.job.owe(stream, notice.time, notice.stream)) is not None:
                self.streams.note_event(notice.home, self.offset, event, now)
            elif stream.has_forgotten(notice.time, notice.stream):
                warn_too_old("a late tick's step left the history before it was heard of", notice)

    def _new_stream(self, name: str, tick: Checked) -> AnyKept:
        resolve(self.rules.settings(name)).check_streams(len(self.streams))
        stream: AnyKept = self.job.new(name, self.rules, functools.partial(self._discard, name))
        stream.follow(self.context)
        if not self.replaying:
            series = list(tick.values)[:50]
            text = "a new stream; --ignore leaves out a field that is no series"
            log_once(logging.INFO, text, series, stream=name, series=series)
        return stream

    def _publish(self, name: str, records: Iterable[RecordData], origin: Origin | None) -> None:
        """Those that the turn has no time or room for become the stream's arrears."""
        job, kept = self.job, self.streams[name]
        assert kept.stream
        if self.replaying:
            if job.repeat(kept.stream, records):
                self.streams.urgent.add(name)
            return
        for step in (records := iter(records)):
            if not job.live:
                self.streams.urgent.add(name)
            self._publisher.publish(
                step, kept.key, kept.stream.settings.level, origin or self.offset
            )
            if self._is_spent():
                if rest := kept.stream.suspend(records):
                    self.streams.arrears(name).records = rest
                return

    def _discard(self, name: str, tick: Discard) -> None:
        origin, reason, more = Origin(*tick.tag or (self.offset, None, "")), str(tick.reason), []
        if reason == "late" and not self.replaying:
            self._metrics.late(tick.stream)
            stream = self.streams[name].stream
            assert stream
            reason, noticed = judge_late(tick, stream.clock, self.rules.history, self.job.live)
            more = [late_header(self.where, self.offset, tick, name)] * noticed
        self._reject(origin, *describe(reason, tick.time), more)

    def _reject(self, origin: Origin, kind: str, reason: str, more: Sequence[Header] = ()) -> None:
        if kind == "lost" or not self.replaying:
            self._publisher.reject(origin, kind, reason, more)
