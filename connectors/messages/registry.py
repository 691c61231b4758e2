"""A schema registry, and the messages that are framed for it as Confluent's clients do."""

import collections
import contextlib
import json
import re
import tempfile
import time
import urllib.parse
import uuid
from collections.abc import Callable, Sequence
from typing import NamedTuple

from streamfill._types import Json

from ..web.client import Unavailable, WebService
from .json_ticks import MAX_MESSAGE, from_json

ID_HEADER = "__value_schema_id"
MOST_REFERENCES, MOST_SCHEMAS = 200, 10_000
DOUBT = 10.0  # seconds for which a schema that could not be used is not asked for again
PATIENCE = 30.0  # seconds for which a sound registry may fail on a schema, before that is blamed
FLOOD = 20  # schemas that can't be used within `DOUBT`, after which unlikely ids are not asked for
LIKELY = 2**24  # registries count their ids up, and over 99% of random ones are past this

Headers = Sequence[tuple[str, bytes | None]]
Reader = Callable[[bytes], object]  # of all that follows the id of its schema

_NOT_FOUND = 40401, 40402, 40403  # a subject, a version or a schema
_REFUSED = 400, 404, 405, 422, 501  # statuses of a request that the registry can make nothing of
_DOWN = None, 401, 429, 502, 503, 504  # and those that say nothing of what was asked for
_IDS, _GUIDS = "/schemas/ids/", "/schemas/guids/"


class Schema(NamedTuple):
    text: str
    references: dict[str, str]  # the texts that it needs, by name, each after those that it needs


def is_framed(value: bytes, headers: Headers) -> bool:
    """No JSON begins with a zero."""
    return value[:1] == b"\0" or ID_HEADER in dict(headers)


class Registry:
    """A bad message raises ValueError. `Unavailable` says nothing against the message."""

    def __init__(self, service: WebService, subject: str) -> None:
        self._service, self._subject = service, subject
        self._readers: dict[tuple[str, bool], Reader] = {}
        self._faults: dict[tuple[str, bool], tuple[float, str]] = {}
        self._misses = collections.deque[float](maxlen=FLOOD)  # until when each of the last counts
        self._likely, self._skipped = LIKELY, 0  # the highest such id, and the last not asked for
        self._failing: tuple[float, float] | None = None  # from and to, of a sound registry

    def read(self, value: bytes, headers: Headers, *, legacy: bool = False) -> object:
        """`legacy` reads it as the second release did."""
        if len(value) > MAX_MESSAGE:
            raise ValueError(f"too large: the limit is {MAX_MESSAGE // 2**20} MiB")
        frame = (dict(headers).get(ID_HEADER) or b"") + value if headers else value
        if frame[:1] == b"\0" and len(frame) >= 5 and frame[1] < 128:  # an id has a sign
            number = int.from_bytes(frame[1:5])
            path, rest = f"{_IDS}{number}", frame[5:]
        elif frame[:1] == b"\1" and len(frame) >= 17:
            number, path, rest = 0, f"{_GUIDS}{uuid.UUID(bytes=frame[1:17])}", frame[17:]
        else:
            raise ValueError("its frame names no schema")
        return (self._readers.get((path, legacy)) or self._fetch(path, number, legacy))(rest)

    def check_scratch(self) -> None:
        """Stop at the start if the topic is known to have Protobuf, which needs to write files."""
        try:
            tempfile.TemporaryDirectory().cleanup()
        except OSError:
            with contextlib.suppress(Unavailable, ValueError):
                latest = self._ask(_version_path(self._subject, -1))
                if latest.get("schemaType") == "PROTOBUF":
                    _reader("PROTOBUF", Schema(latest["schema"], {}), legacy=False)

    def register(self, subject: str, schema: Json) -> bytes:
        """Returns the frame for messages of this Avro schema."""
        body = json.dumps({"schema": json.dumps(schema)}).encode()
        path = f"/subjects/{urllib.parse.quote(subject, '')}/versions"
        answer = self._service.ask(path, body, "application/vnd.schemaregistry.v1+json")
        return b"\0" + int(answer["id"]).to_bytes(4)

    def _fetch(self, path: str, number: int, legacy: bool) -> Reader:
        key, now = (path, legacy), time.monotonic()
        until, fault = self._faults.get(key, (0.0, ""))
        if now < until:
            raise ValueError(fault)
        blame = f"schema {path.rpartition('/')[2]} can't be used"
        flooded = len(self._misses) == FLOOD and now < self._misses[0]
        if flooded and number > self._likely and number != self._skipped:
            self._skipped = number
            raise ValueError(f"{blame}: it came in a flood of unknown ids, and was not asked for")
        for kept in self._readers, self._faults:
            if len(kept) >= MOST_SCHEMAS:
                kept.clear()
        try:
            answer = self._ask(path, self._subject if number and not legacy else "")
            schema = Schema(answer["schema"], self._references(answer, {}, []))
            self._readers[key] = _reader(answer.get("schemaType") or "AVRO", schema, legacy)
        except (ValueError, KeyError, TypeError) as error:
            self._faults[key] = until, fault = time.monotonic() + DOUBT, f"{blame}: {error}"
            self._misses.append(until)
            raise ValueError(fault) from None
        self._likely, self._failing = max(self._likely, 2 * number), None
        return self._readers[key]

    def _ask(self, path: str, subject: str = "", query: str = "") -> Json:
        """A `subject` finds a schema in any context, but some registries then look no further."""
        asked = urllib.parse.urlencode({"subject": subject}) if subject else query
        try:
            answer = self._service.ask(path, query=asked)
            if not isinstance(answer.get("schema"), str):
                text = f"{self._service.name} answered with no schema: check the URL"
                raise Unavailable(text, status=200)
        except Unavailable as error:
            if subject and error.status in (403, *_REFUSED):
                return self._ask(path)
            if error.answer.get("error_code") in _NOT_FOUND:
                raise ValueError("the registry doesn't have it") from None
            if self._is_to_blame(path, error):
                raise ValueError(str(error)) from None
            raise
        return answer

    def _is_to_blame(self, path: str, error: Unavailable) -> bool:
        """Whether the fault is with what was asked for, so that no wait can help."""
        if error.status in _DOWN or not self._is_sound():
            self._failing = None
            return False
        if error.status in _REFUSED and ("error_code" in error.answer or path.startswith(_GUIDS)):
            return True
        now = time.monotonic()
        since, last = self._failing or (now, now)
        self._failing = since if now - last < 2 * PATIENCE else now, now
        return now - self._failing[0] >= PATIENCE

    def _is_sound(self) -> bool:
        """Whether it gives a schema that it gave before, or knows that it lacks the last id."""
        path, _ = next(iter(self._readers), (f"{_IDS}{2**31 - 1}", False))
        try:
            return isinstance(self._service.ask(path).get("schema"), str)
        except Unavailable as error:
            return error.answer.get("error_code") in _NOT_FOUND

    def _references(self, answer: Json, found: dict[str, str], begun: list[str]) -> dict[str, str]:
        """A subject that names no context is in that of the schema which refers to it."""
        context = re.match(r":\.[^:]*:", answer.get("subject") or "")
        for reference in answer.get("references") or ():
            if (name := reference["name"]) not in begun:
                begun.append(name)
                if len(begun) > MOST_REFERENCES:
                    raise ValueError(f"it has over {MOST_REFERENCES} references")
                subject = reference["subject"]
                if context and subject[:2] != ":.":
                    subject = context[0] + subject
                referenced = self._ask(
                    _version_path(subject, reference["version"]), query="deleted=true"
                )
                self._references(referenced, found, begun)
                found[name] = referenced["schema"]
        return found


def _version_path(subject: str, version: int) -> str:
    quoted = urllib.parse.quote(subject, "")
    return f"/subjects/{quoted}/versions/{'latest' if version == -1 else version}"


def _reader(kind: str, schema: Schema, legacy: bool) -> Reader:
    try:
        if kind == "AVRO":
            from .avro import AvroReader

            return AvroReader(schema.text, schema.references, legacy).read
        if kind == "PROTOBUF":
            from .protobuf import ProtobufReader

            return ProtobufReader(schema.text, schema.references, legacy).read
    except ImportError:
        raise Unavailable(f"this needs an extra: install streamfill[{kind.lower()}]") from None
    if kind != "JSON":
        raise ValueError(f"its type is {kind!r:.40}")
    return from_json
