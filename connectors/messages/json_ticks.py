"""A JSON message as a tick, for JSON Lines and for Kafka alike."""

import re
from datetime import UTC, datetime, timedelta

import pydantic_core

from streamfill._engine.ticks import Checked, check
from streamfill._types import Json

from .fields import Fields, Missing

MAX_MESSAGE = 4 * 2**20  # bytes in a line or a message; the JSON parser stops at 200 levels

_TIME_KEYS = ("time", "timestamp", "datetime", "date", "ts")
_QUOTED = re.compile(r" *[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)? *", re.ASCII)
_ABSENT = object()
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class TickParser:
    """Reads the two forms of a tick under mapped field names, and flat objects of numbers."""

    def __init__(self, options: Fields) -> None:
        self._options = options
        self._paths = {
            "stream": options.stream_field,
            "time": next(iter(options.time_field), None),
            "series": options.series_field,
            "values": options.values_field,
            "value": next(iter(options.value_field), None) if options.series_field else None,
        }
        self._missing = Missing(options.missing)
        self.sentinels: list[tuple[str, float]] = []  # that the last tick had, by --missing
        mapped = any(self._paths.values()) or options.value_field or options.feature
        self._plain = not (mapped or options.missing or options.ignore)

    def parse(self, text: str | bytes, stream: str | None = None, sent: int = -1) -> Checked:
        """`stream` and `sent`, in epoch ms, are the defaults. Raises ValueError with the cause."""
        self.sentinels = []
        if len(text) > MAX_MESSAGE:
            raise ValueError(f"too large: the limit is {MAX_MESSAGE // 2**20} MiB")
        try:
            message = pydantic_core.from_json(text)
        except (ValueError, TypeError) as error:
            raise ValueError(f"not JSON: {error}") from None
        if not isinstance(message, dict):
            raise ValueError("expected a JSON object")
        if not (self._plain and "time" in message and ("values" in message or "series" in message)):
            message = self._mapped(message)
        if "series" in message and "value" not in message:
            raise ValueError("a tick with a `series` must have a `value`")
        if message.get("stream") is None:
            message["stream"] = stream or "default"
        if message.get("time") is None and 0 <= sent < 10**14:
            message["time"] = _EPOCH + timedelta(milliseconds=sent)
        try:
            return check(message)
        except ValueError:
            if not self._plain:
                raise
        return check(self._cleaned(message))  # its numbers may be in quotes

    def _mapped(self, message: Json) -> Json:
        paths = {field: path or field for field, path in self._paths.items()}
        if not self._paths["time"]:
            paths["time"] = next((key for key in message if key.lower() in _TIME_KEYS), "time")
        tick = {field: _take(message, path) for field, path in paths.items()}
        if absent := [self._paths[f] for f in tick if self._paths[f] and tick[f] is _ABSENT]:
            raise ValueError(f"there is no field {absent[0]!r}")
        tick = {field: value for field, value in tick.items() if value is not _ABSENT}
        features = message.pop("features", None)
        for name in self._options.ignore:
            _take(message, name), _take(tick.get("values"), name)
        if "values" not in tick and "series" not in tick:
            tick["values"] = message | ({"value": tick.pop("value")} if "value" in tick else {})
        if isinstance(values := tick.get("values"), dict):
            if self._options.feature and isinstance(features or {}, dict):
                found = {n: values.pop(n, message.get(n)) for n in self._options.feature}
                features = found | (features or {})
            if self._options.value_field:
                values = {name: values.get(name) for name in self._options.value_field}
            tick["values"] = values
        return self._cleaned(tick | {"features": features})

    def _cleaned(self, tick: Json) -> Json:
        if isinstance(values := tick.get("values"), dict):
            tick["values"] = {name: self._number(name, value) for name, value in values.items()}
        if isinstance(features := tick.get("features"), dict):
            tick["features"] = {name: _unquoted(value) for name, value in features.items()}
        if "value" in tick:
            tick["value"] = self._number(str(tick.get("series")), tick["value"])
        return tick

    def _number(self, name: str, value: object) -> object:
        if (
            isinstance(value, str)
            and value in self._missing.texts(name)
            and not _QUOTED.fullmatch(value)
        ):
            return None
        value = _unquoted(value)
        if isinstance(value, int | float) and self._missing.is_code(name, value):
            self.sentinels.append((name, value))
            return None
        return value


def _unquoted(value: object) -> object:
    if not isinstance(value, str):
        return value
    blank = value.strip().lower() in (
        "",
        "nan",
        "null",
        "none",
        "na",
        "n/a",
        "unavailable",
        "unknown",
    )
    return None if blank else float(value) if _QUOTED.fullmatch(value) else value


def _take(message: object, path: str) -> object:
    """Remove and return the field at a key, or at a dotted path of keys."""
    while isinstance(message, dict) and path not in message and "." in path:
        key, path = path.split(".", 1)
        message = message.get(key)
    return message.pop(path, _ABSENT) if isinstance(message, dict) else _ABSENT
