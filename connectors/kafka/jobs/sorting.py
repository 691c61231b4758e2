"""A message of a topic of ticks, on its way to NAME.keyed: whose it is, and when it is merged."""

import math
from datetime import date

from streamfill._engine.settings import resolve
from streamfill._engine.ticks import Checked
from streamfill._time.times import SECOND, instant

from ...messages.fields import Fields
from ..client.cluster import Message
from .intake import Fault, Intake, Origin, key_name
from .services import AnyJob


class Sorter:
    def __init__(self, fields: Fields, job: AnyJob) -> None:
        self.intake, self.rules = Intake(fields, "topic", job.registry), job.rules
        self._by_key = not job.options.rekey
        # A context often has a topic of its own, with none of the devices' fields.
        plain = Fields(missing=fields.missing, ignore=fields.ignore)
        timed = plain.model_copy(update={"time_field": fields.time_field})
        self._for_context = [
            Intake(own, "topic", job.registry, quiet=True) for own in (timed, plain)
        ]
        self._quoted = [f'"{name}"'.encode() for name in self.rules.contexts]
        # It is merged early enough for the forecasts that are made before its time.
        self._leads = {
            name: (own.horizon + 2) * (own.seconds or own.step.size)
            for name, settings in self.rules.contexts.items()
            if (own := resolve(settings)).step
        }

    def ticks(self, message: Message, topic: str) -> list[tuple[Checked | Fault, Origin]]:
        """A context is named by a tick's `stream`, its key or its topic."""
        key, contexts = key_name(message.key), self.rules.contexts
        if contexts:
            named = key if key in contexts else topic if topic in contexts else None
            likely = named or any(name in (message.value or b"") for name in self._quoted)
            for intake in self._for_context if likely else ():
                found = intake.ticks(message, named)
                if all(isinstance(tick, Checked) and tick.stream in contexts for tick, _ in found):
                    return found
        return self.intake.ticks(message, key if self._by_key else None)

    def earliest(self, ticks: list[tuple[Checked | Fault, Origin]]) -> float:
        return min([self._when(tick) for tick, _ in ticks]) if ticks else -math.inf

    def _when(self, tick: Checked | Fault) -> float:
        if isinstance(tick, Fault) or tick.time is None:
            return -math.inf
        time = instant(tick.time) / SECOND if isinstance(tick.time, date) else tick.time
        return time - self._leads.get(tick.stream, 0.0)
