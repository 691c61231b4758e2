"""A message as ticks, each with the origin that it is rejected under if it comes to that."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import pydantic_core

from streamfill._checks import OutOfRange
from streamfill._engine.ticks import MAX_NAME, Checked

from ...messages.envelopes import NoRow
from ...messages.fields import Fields
from ...messages.json_ticks import Manner, NoSuchField, TickParser, from_json
from ...messages.registry import Registry, is_framed
from ...notices.errors import UserError, explain
from ...notices.logs import log_once, warn_once
from ...web.client import WebService
from ..client.cluster import Message
from ..client.topics import Topics
from ..options import Service

PATIENCE = 100  # ticks, after which a field that none has had is named
MOST_TICKS = 200_000  # in one message
MOST_REPEATED = 2**26  # bytes of a message's key and headers, over all of its ticks


class Origin(NamedTuple):
    """A message of the input. Its bytes are Latin-1 text, so that it can be saved as JSON."""

    offset: int
    key: str | None
    value: str
    headers: Sequence[tuple[str, str | None]] = ()
    timestamp: int = -1
    item: int | None = None  # where the message is an array, and `value` one tick of it


class Fault(NamedTuple):
    kind: str
    reason: str


NO_TICK = Fault("unreadable", "it has no tick")


def open_registry(options: Service) -> Registry | None:
    if options.schema_registry is None:
        if options.output_format == "avro":
            raise UserError("--output-format avro needs --schema-registry URL")
        return None
    user, password = options.schema_registry_username, options.schema_registry_password
    login = (user, password.get_secret_value() if password else "") if user else None
    url, cafile = options.schema_registry.get_secret_value(), options.schema_registry_cafile
    subject = f"{Topics.of(options, 'serve').ticks}-value"
    registry = Registry(WebService("the schema registry", url, login, cafile), subject)
    registry.check_scratch()
    return registry


def key_name(key: bytes | None) -> str | None:
    return key.decode(errors="backslashreplace") if key else None


def as_text(data: bytes | None) -> str | None:
    return None if data is None else data.decode("latin-1")


class Intake:
    def __init__(
        self, fields: Fields, manner: Manner, registry: Registry | None, *, quiet: bool = False
    ) -> None:
        """A `quiet` one only tries a mapping, and logs no mismatch."""
        self._quiet = quiet
        self._parser, self._manner, self._registry = TickParser(fields, manner), manner, registry
        self._taken = 0
        self._unmatched: str | None = None

    def ticks(self, message: Message, stream: str | None) -> list[tuple[Checked | Fault, Origin]]:
        """A tombstone or a deletion has none. Raises `Unavailable` if it must be read again."""
        value, headers = message.value, message.headers
        if value is None:
            return []
        texts = [(name, as_text(value)) for name, value in headers] if headers else ()
        key = None if message.key is None else message.key.decode("latin-1")
        origin = Origin(message.offset, key, value.decode("latin-1"), texts, message.timestamp)
        try:
            content = self._content(value, message)
        except ValueError as error:
            return [(Fault("unreadable", str(error)), origin)]
        if type(content) is not list or self._manner == "first release":
            tick = self._tick(content, stream, message.timestamp)
            return [(tick, origin)] if tick else []
        if content and dict not in map(type, content):
            return [(Fault("unreadable", "expected a JSON object, or an array of them"), origin)]
        if len(content) > MOST_TICKS:
            return [(Fault("refused", f"an array has at most {MOST_TICKS:,} ticks"), origin)]
        shared = len(key or "") + sum(len(name) + len(text or "") + 10 for name, text in texts)
        if shared * len(content) > MOST_REPEATED:  # each tick that is rejected would have them
            origin = origin._replace(key=key and key[:MAX_NAME], headers=())
        origins = [
            origin._replace(value=_as_json(item).decode("latin-1"), item=index)
            for index, item in enumerate(content)
        ]
        ticks = [self._tick(item, stream, message.timestamp) for item in content]
        return [(tick, source) for tick, source in zip(ticks, origins, strict=True) if tick]

    def one(self, text: bytes, sent: int) -> Checked | Fault:
        """A tick in plain JSON, as a worker passed it on."""
        try:
            content = from_json(text)
        except ValueError as error:
            return Fault("unreadable", str(error))
        return self._tick(content, None, sent) or NO_TICK

    def conclude(self) -> None:
        """At the end of a run."""
        if self._taken:
            self._name_unseen()
        elif self._unmatched:
            raise UserError(f"the field mapping matched no message: {self._unmatched}")

    def _content(self, value: bytes, message: Message) -> object:
        if (value[:1] != b"\0" and not message.headers) or not is_framed(value, message.headers):
            return from_json(value)
        if self._registry:
            return self._registry.read(value, message.headers, legacy=self._parser.legacy)
        if value[:1] != b"\0":
            return from_json(value)
        raise ValueError(
            "not JSON: it seems framed for a schema registry, so pass --schema-registry"
        )

    def _tick(self, content: object, stream: str | None, sent: int) -> Checked | Fault | None:
        try:
            tick = self._parser.read(content, stream, sent)
        except NoRow:
            return None
        except NoSuchField as error:
            self._unmatched = str(error)
            text = "the field mapping does not match a message, so it is rejected"
            if not self._quiet:
                log_once(logging.ERROR, text, reason=self._unmatched)
            return Fault("unreadable", self._unmatched)
        except (ValueError, TypeError) as error:
            return Fault(
                "refused" if isinstance(error, OutOfRange) else "unreadable", explain(error)
            )
        self._taken += 1
        if self._taken == PATIENCE:
            self._name_unseen()
        if self._parser.passed_over and not self._quiet:
            text = "fields that hold no number are passed over; --ignore silences this"
            warn_once(text, fields=self._parser.passed_over[:20])
        return tick

    def _name_unseen(self) -> None:
        if self._parser.unseen:
            warn_once("no tick has had these fields", fields=sorted(self._parser.unseen))


def _as_json(item: object) -> bytes:
    return pydantic_core.to_json(item, fallback=str)
