"""What a command of `streamfill state` does to a partition.

The stream's snapshot goes into the same transaction as the command's offset. So it happens once,
and no replay has to know of it.
"""

import logging
from typing import Protocol, cast

from streamfill._engine.fleet import Fleet
from streamfill._engine.fleet_reviser import FleetReviser
from streamfill._engine.stream import Stream

from ...notices.errors import UserError, explain
from ..jobs.commands import Command, Commands
from ..jobs.services import AnyJob, AnyKept
from .contexts import KeptContext
from .kept import KeptStream, KeptStreams

_log = logging.getLogger("streamfill")


class Keeper(Protocol):
    job: AnyJob
    streams: KeptStreams
    commands: Commands
    context: KeptContext

    def stream(self, name: str) -> AnyKept | None: ...

    def load(self, name: str, state: bytes) -> AnyKept: ...

    def end(self, name: str, now: float) -> bool: ...


def obey_next(keeper: Keeper) -> bool:
    """False if its stream has records to give first."""
    commands = keeper.commands
    command, facts = commands.waiting[0].command, dict[str, object]()
    facts |= {"action": command.action, "stream": command.member or command.stream}
    try:
        if command.stream in keeper.streams.busy or not _carry_out(keeper, command):
            return False
        _log.info("obeyed a command", extra=facts)
    except (UserError, ValueError, LookupError) as error:
        commands.trouble = f"{commands.waiting[0].last} {facts['stream']!r:.100}: {explain(error)}"[
            :800
        ]
        _log.error(
            "a command was refused, and changed nothing", extra=facts | {"reason": explain(error)}
        )
    commands.done = commands.waiting.popleft().last + 1
    return True


def _carry_out(keeper: Keeper, command: Command) -> bool:
    name, member = command.stream, command.member
    if command.action in ("context", "forget context"):
        # No replay could see the context as it was.
        keeper.streams.urgent.update([n for n in keeper.streams.unsaved if keeper.stream(n)])
        keeper.context.forget(name)
        keeper.context.merge(command.context)
        return True
    if command.action == "import":
        return _import(keeper, command)
    stream = keeper.stream(name)
    if name not in keeper.streams or (member and not (stream and member in stream.members())):
        return True  # it has gone already
    if member and command.action == "delete" and isinstance(stream, Fleet | FleetReviser):
        stream.remove(member)
    elif command.action == "delete" or not stream:
        return keeper.end(name, 0.0)
    elif isinstance(stream, Stream):
        stream.reset(member, command.series)
    keeper.streams.touch(name)
    return True


def _import(keeper: Keeper, command: Command) -> bool:
    name, job = command.stream, keeper.job
    new, old = keeper.load(name, command.state), keeper.stream(name)
    if change := job.change(new, job.rules):
        raise UserError(f"it was saved with {change}")
    job.adopt(new, job.rules)
    if old and not isinstance(old, Stream):  # a history of repairs that is in use is the better
        return True
    behind = isinstance(new, Stream) and not new.succeed(cast(Stream | None, old)) and old
    if behind and not keeper.end(name, 0.0):
        return False
    kept = keeper.streams.setdefault(name, KeptStream())
    kept.stream, kept.fault = new, None
    keeper.streams.touch(name)
    return True
