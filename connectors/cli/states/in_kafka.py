"""The state of a service, which may be running. Its workers make the changes."""

import collections
import contextlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from streamfill._engine.context import Context
from streamfill._engine.settings import Settings, difference
from streamfill._engine.stream import Stream
from streamfill._engine.streams import Streams, packed
from streamfill._state import container

from ...kafka.jobs.commands import Command
from ...kafka.jobs.rules import Rules
from ...kafka.jobs.services import AnyKept
from ...kafka.state.partition import Partition
from ...kafka.visiting import Visit
from ...notices.errors import UserError
from ...notices.words import count, say
from ..config import Config
from .store import Kept

_REPAIR = "repair "  # begins the name of an export's array that is a history of `repair`


class InKafka:
    def __init__(self, config: Config, stack: contextlib.ExitStack) -> None:
        other = {"state_topic": config.repair_state_topic, "group": None, "output_topic": None}
        self._serve = stack.enter_context(contextlib.closing(Visit(config, "serve")))
        self._repair = stack.enter_context(
            contextlib.closing(Visit(config.model_copy(update=other), "repair"))
        )
        self._partitioner, self.where, self.context = (
            config.partitioner,
            self._serve.topics.state,
            Context(),
        )

    def kept(self, member: str | None = None) -> Iterator[Kept]:
        if not self._serve.count:
            raise UserError(f"there is no topic {self.where}: check --name and --state-topic")
        for partition in self._serve.partitions():
            self.context.merge(partition.context.dump())
            for name, stream in _streams(partition, member):
                fault = partition.streams[name].fault
                yield Kept(
                    name,
                    partition.where.partition,
                    stream if isinstance(stream, Stream) else None,
                    fault,
                )

    def export(self) -> bytes:
        parts, names = dict[str, bytes](), set[str]()
        for name, _, stream, fault in self.kept():
            if stream is None or name in names:
                why = fault or "it is on several partitions, since its ticks are not keyed by it"
                raise UserError(f"stream {name!r} can't be exported: {why}")
            parts[str(len(parts))] = stream.to_bytes()
            names.add(name)
        for partition in self._repair.partitions():
            for name, window in _streams(partition, None):
                parts |= {f"{_REPAIR}{name}": window.to_bytes()} if window else {}
        saved = list(self._serve.checkpoints.values())
        if any((checkpoint.merging or {}).get("heads") for checkpoint in saved):
            say("Warning: ticks were still coming, so the export lacks the last of them.")
        settings = Rules.restore(saved[0].rules).general if saved else Settings()
        return packed(settings, parts, self.context, wary=True)

    def take_in(self, streams: Streams, data: bytes) -> None:
        with container.decode("engine", data) as (_, arrays):
            windows = {
                n.removeprefix(_REPAIR): a for n, a in arrays.items() if n.startswith(_REPAIR)
            }
        states = {
            name: np.frombuffer(s.to_bytes(), np.uint8) for name, s in streams.by_name.items()
        }
        collections.deque(self._serve.partitions(restored=False), 0)
        for checkpoint in self._serve.checkpoints.values():
            rules = Rules.restore(checkpoint.rules)
            for name, stream in streams.by_name.items():
                if change := difference(stream.settings, rules.settings(name)):
                    raise UserError(
                        f"stream {name!r} was saved with {change}, which the service has"
                    )
        keyed, context = (
            bool(streams.settings.fleet or streams.settings.context),
            streams.context.dump(),
        )
        for visit, parts in (self._serve, states), (self._repair, windows):
            if parts or (context and visit.count):
                self._import(
                    visit, {name: part.tobytes() for name, part in parts.items()}, context, keyed
                )

    def reset(self, kept: Kept, member: str, series: Sequence[str]) -> None:
        assert kept.partition is not None
        command = Command("reset", kept.name, None if member == kept.name else member, series)
        _send(self._serve, {kept.partition: [command]})

    def delete(self, kept: Kept | None, member: str) -> None:
        collections.deque(self._repair.partitions(restored=False), 0)
        for visit in (visit for visit in (self._serve, self._repair) if visit.checkpoints):
            if kept is None or kept.partition is None:
                places, command = range(visit.count), Command("forget context", member)
            else:
                places = range(kept.partition, min(kept.partition + 1, visit.count))
                command = Command("delete", kept.name, None if member == kept.name else member)
            _send(visit, {number: [command] for number in places})

    def _import(
        self,
        visit: Visit,
        parts: Mapping[str, bytes],
        context: Sequence[dict[str, object]],
        keyed: bool,
    ) -> None:
        """A stream that the service has stays on its partition."""
        if not visit.count:
            visit.create(keyed=keyed)
            say(f"Created {visit.topics.state}, with {count(visit.count, 'partition')}.")
        homes = {n: p.where.partition for p in visit.partitions() for n in p.streams}
        first = [Command("context", "", context=context)] * bool(context)
        commands = {number: list(first) for number in range(visit.count)}
        for name, state in parts.items():
            number = homes[name] if name in homes else visit.place(name, self._partitioner)
            commands[number].append(Command("import", name, state=state))
        _send(visit, commands)


def _streams(partition: Partition, member: str | None) -> Iterator[tuple[str, AnyKept | None]]:
    """With all that they owe worked off. Only a fleet is opened in search of a `member`."""
    while partition.streams.busy:
        partition.work()
        partition.save()
        partition.outbox.clear()
    for name, kept in partition.streams.items():
        wanted = member in (None, name) or partition.rules.settings(name).fleet
        if wanted and ((stream := partition.stream(name)) or kept.fault):
            yield name, stream


def _send(visit: Visit, commands: Mapping[int, Sequence[Command]]) -> None:
    if not visit.send(commands):
        say(f"No worker of {visit.topics.state} is running. The change is made when one starts.")
