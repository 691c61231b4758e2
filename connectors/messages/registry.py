"""A schema registry, and the messages that are framed for it as Confluent's clients do."""

import json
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

Headers = Sequence[tuple[str, bytes | None]]
Reader = Callable[[bytes], object]  # of all that follows the id of its schema

_NOT_FOUND = 40401, 40402, 40403  # a subject, a version or a schema


class Schema(NamedTuple):
    text: str
    references: dict[str, str]  # the texts that it needs, by name, each after those that it needs


def is_framed(value: bytes, headers: Headers) -> bool:
    """No JSON begins with a zero."""
    return value[:1] == b"\0" or any(name == ID_HEADER for name, _ in headers)


class Registry:
    """A bad message raises ValueError. `Unavailable` says nothing against the message."""

    def __init__(self, service: WebService) -> None:
        self._service = service
        self._readers: dict[str, Reader] = {}
        self._faults: dict[str, tuple[float, str]] = {}

    def read(self, value: bytes, headers: Headers) -> object:
        if len(value) > MAX_MESSAGE:
            raise ValueError(f"too large: the limit is {MAX_MESSAGE // 2**20} MiB")
        frame = (dict(headers).get(ID_HEADER) or b"") + value if headers else value
        if frame[:1] == b"\0" and len(frame) >= 5:
            path, rest = f"/schemas/ids/{int.from_bytes(frame[1:5])}", frame[5:]
        elif frame[:1] == b"\1" and len(frame) >= 17:
            path, rest = f"/schemas/guids/{uuid.UUID(bytes=frame[1:17])}", frame[17:]
        else:
            raise ValueError("its frame names no schema")
        return (self._readers.get(path) or self._fetch(path))(rest)

    def register(self, subject: str, schema: Json) -> bytes:
        """Returns the frame for messages of this Avro schema."""
        body = json.dumps({"schema": json.dumps(schema)}).encode()
        path = f"/subjects/{urllib.parse.quote(subject, '')}/versions"
        answer = self._service.ask(path, body, "application/vnd.schemaregistry.v1+json")
        return b"\0" + int(answer["id"]).to_bytes(4)

    def _fetch(self, path: str) -> Reader:
        until, fault = self._faults.get(path, (0.0, ""))
        if time.monotonic() < until:
            raise ValueError(fault)
        for kept in self._readers, self._faults:
            if len(kept) >= MOST_SCHEMAS:
                kept.clear()
        try:
            answer = self._ask(path)
            schema = Schema(answer["schema"], self._references(answer, {}, []))
            self._readers[path] = _reader(answer.get("schemaType") or "AVRO", schema)
        except ValueError as error:
            fault = f"schema {path.rpartition('/')[2]} can't be used: {error}"
            self._faults[path] = time.monotonic() + DOUBT, fault
            raise ValueError(fault) from None
        return self._readers[path]

    def _ask(self, path: str) -> Json:
        try:
            answer = self._service.ask(path)
        except Unavailable as error:
            if error.answer.get("error_code") in _NOT_FOUND:
                raise ValueError("the registry doesn't have it") from None
            raise
        if not isinstance(answer.get("schema"), str):
            raise Unavailable(f"{self._service.name} answered with no schema: check the URL")
        return answer

    def _references(self, answer: Json, found: dict[str, str], begun: list[str]) -> dict[str, str]:
        for reference in answer.get("references") or ():
            if (name := reference["name"]) not in begun:
                begun.append(name)
                if len(begun) > MOST_REFERENCES:
                    raise ValueError(f"it has over {MOST_REFERENCES} references")
                subject = urllib.parse.quote(reference["subject"], "")
                own = self._ask(f"/subjects/{subject}/versions/{reference['version']}")
                self._references(own, found, begun)
                found[name] = own["schema"]
        return found


def _reader(kind: str, schema: Schema) -> Reader:
    try:
        if kind == "AVRO":
            from .avro import avro_reader

            return avro_reader(schema.text, schema.references)
        if kind == "PROTOBUF":
            from .protobuf import ProtobufReader

            return ProtobufReader(schema.text, schema.references).read
    except ImportError:
        raise Unavailable(f"this needs an extra: install streamfill[{kind.lower()}]") from None
    if kind != "JSON":
        raise ValueError(f"its type is {kind!r:.40}")
    return from_json
