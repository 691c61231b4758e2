"""One input partition: the order of its messages, commands and turns, and its checkpoint."""

import collections
import contextlib
import math
import time
from collections.abc import Iterable
from typing import TypeAlias

from streamfill._engine.stream import Stream
from streamfill._engine.ticks import Checked

from ...prometheus.metrics import Metrics
from ..client.cluster import Message
from ..jobs.commands import Commands
from ..jobs.intake import Fault, Origin, key_name
from ..jobs.late import Notices, warn_too_old
from ..jobs.services import AnyJob
from . import store
from .bookmark import Bookmark
from .feeding import Feeder
from .merging import Held, Merger, Released, label_of
from .obeying import obey_next
from .outbox import Outbox
from .pacing import ENDLESS, LONGEST_REST, REST, Turn

_Ticks: TypeAlias = list[tuple[Checked | Fault, Origin]] | Released


class Partition(Feeder):
    def __init__(self, job: AnyJob, outbox: Outbox, metrics: Metrics) -> None:
        super().__init__(job, outbox, metrics)
        self.item = 0  # ticks that have been taken of the array at the offset
        self._ticks: _Ticks = []  # of that, so that it is read once
        self.bookmark = Bookmark(outbox.ids.get(self.where.topic))
        self.intake, self.notices = job.intake, Notices(self.where)
        self.merger, self._released = Merger(), list[Held]()
        self.commands = Commands(outbox.ids.get(outbox.topics.state))
        self._label = label_of(self.where.topic, self.bookmark.topic, outbox.number)
        self.familiar = False  # whether its state was saved under today's rules
        self.saved_rules = job.rules  # that a replay of the unsaved streams has to follow
        self._committed, self._cut = (-1, 0), False
        self._obeyed = self._blocked = False  # since the last commit; and whether a command waits
        self._waiting: collections.deque[str] = collections.deque()  # for their turn in `pass_time`
        self._young = collections.OrderedDict[str, None]()  # and those whose turn takes long
        self._round = -math.inf  # when the last one of those turns began

    @property
    def changed(self) -> bool:
        moved = (self.offset, self.item) != self._committed or self.outbox.messages
        unsaved = self._obeyed or self.context.changes
        return bool(moved or unsaved) or self.streams.need_saving(self.offset)

    @property
    def must_save_all(self) -> bool:
        """Before the next tick, since a replay would lack its ticks or have other rules."""
        return (self._cut or self.saved_rules is not self.rules) and bool(self.streams.unsaved)

    def take_all(self, messages: Iterable[Message], now: float, turn: Turn) -> Message | None:
        """`take` for each. Returns the first that has to be given again."""
        self._batching = not self.commands.waiting
        try:
            return next(
                (message for message in messages if not self.take(message, now, turn)), None
            )
        finally:
            self._batching = False
            self._answer_batch()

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

    def _read(self, message: Message, named: str | None) -> _Ticks:
        """The ticks that a mark releases count as its items."""
        merging = self.outbox.topics.keyed and self.rules.merges
        if (released := self.merger.take(message) if merging else None) is None:
            self._released = []
            return self.intake.ticks(message, named)
        self._released, self.streams.density = released, self.merger.density
        return Released(released, self.intake, message.offset)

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
        learn anew for each record, so they have their own queue, and half of the time. Past a
        hundred streams there is a rest between two rounds, or looking at them would fill a core.
        """

        def may_go_on(until: float) -> bool:
            return time.monotonic() < until and not (self.streams.is_full or self._is_spent())

        if self.item:
            return False
        self._heed_notices(now, 0.0 if behind else now)
        self._turn, rest = turn, min(REST * (len(self.streams) - 100), LONGEST_REST)
        if not self._waiting and (last or not 0.0 <= now - self._round < rest):
            self._round, self._waiting = now, collections.deque(self.streams)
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

    def _must_wait(self, tick: Checked | Fault) -> bool:
        """For the next turn. To be put off costs nothing, if its stream is being saved anyway."""
        streams, name = self.streams, None
        with contextlib.suppress(ValueError):
            name = self.rules.home(tick) if isinstance(tick, Checked) else None
        free = name in streams.busy and name in streams.touched
        return streams.is_full or (not free and self._is_spent())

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

    def _heed_notices(self, now: float, known: float = 0.0) -> None:
        for notice in self.notices.due(self.offset, known):
            if not (stream := self.stream(notice.home)) or isinstance(stream, Stream):
                continue
            if (event := self.job.owe(stream, notice.time, notice.stream)) is not None:
                self.streams.note_event(notice.home, self.offset, event, now)
            elif stream.has_forgotten(notice.time, notice.stream):
                warn_too_old("a late tick's step left the history before it was heard of", notice)
