"""A JSON message as a tick, for JSON Lines and for Kafka alike."""

import re
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from types import NoneType
from typing import Literal

import pydantic_core

from streamfill._engine.ticks import Checked, check, checked_fleet
from streamfill._types import Json

from ..notices.words import listing
from .encoding import record_json
from .envelopes import Envelopes
from .fields import Fields, Missing
from .paths import ABSENT, find, flattened, take

MAX_MESSAGE = 4 * 2**20  # bytes in a line or a message; the JSON parser stops at 200 levels

_TIME_KEYS = ("time", "timestamp", "datetime", "date", "ts")
_QUOTED = re.compile(r" *[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)? *", re.ASCII)
_BLANKS = {"", "nan", "null", "none", "na", "n/a", "unavailable", "unknown"}
_CLEAN = frozenset((float, int, NoneType))
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


# In a topic, what is no number in a flat tick is passed over. The ticks that an earlier release
# took are replayed in its manner, or steps would come twice or never. The first release refused
# what is no number, and quoted numbers too. Both lacked all that depends on `legacy`.
Manner = Literal["file", "topic", "second release", "first release"]
Respell = Callable[[list[str]], object]  # a time, from its text in another spelling


class _Unset(int):
    """A number that is zero or was not set, which proto3 can't tell. As a time it is absent."""


UNSET = _Unset()


class NoSuchField(ValueError):
    def __init__(self, path: str, there: Iterable[str]) -> None:
        super().__init__(f"there is no field {path!r}; the fields are {listing(list(there), 20)}")


def from_json(text: str | bytes) -> object:
    if len(text) > MAX_MESSAGE:
        raise ValueError(f"too large: the limit is {MAX_MESSAGE // 2**20} MiB")
    try:
        return pydantic_core.from_json(text)
    except (ValueError, TypeError) as error:
        raise ValueError(f"not JSON: {error}") from None


def as_json(tick: Checked, site: str | None = None) -> bytes:
    """`site` is the field to name its fleet in."""
    message: Json = {"stream": tick.stream, "time": tick.time, "values": tick.named}
    if site and tick.fleet:
        message[site] = tick.fleet
    if tick.features is not None:
        message["features"] = tick.features
    return record_json(message)


class TickParser:
    """Reads the two forms of a tick under mapped field names, and flat objects of numbers."""

    def __init__(
        self, options: Fields, manner: Manner = "file", *, respell: Respell | None = None
    ) -> None:
        self._options, self._manner, self._respell = options, manner, respell
        self.legacy = manner in ("first release", "second release")
        self._in_topic = manner in ("topic", "second release")
        self._paths = {
            "time": next(iter(options.time_field), None),
            "series": options.series_field,
            "values": options.values_field,
            "value": next(iter(options.value_field), None) if options.series_field else None,
        }
        # A series' name and several values give the series NAME.FIELD, as in a table.
        self._several = bool(options.series_field and options.value_field[1:]) and not self.legacy
        if self._several:
            del self._paths["value"]
        self._usual_paths = {field: path or field for field, path in self._paths.items()}
        self._required = [*filter(None, (*options.stream_field, *self._paths.values()))]
        self._site = options.site
        self._left_out = [*filter(None, (*options.ignore, self._site))]
        self._missing = Missing(options.missing, exact=self.legacy)
        self._envelopes = None if self.legacy else Envelopes(options)
        self.sentinels: list[tuple[str, float]] = []  # that the last tick had, by --missing
        self.passed_over: list[str] = []  # its fields that held no number
        self.unseen = {*options.value_field, *options.feature} - {self._paths.get("value")}
        named = options.stream_field, options.value_field, options.feature, options.ignore
        self._plain = not (
            any(self._paths.values()) or any(named) or options.missing or options.site
        )

    def parse(self, text: str | bytes, stream: str | None = None, sent: int = -1) -> Checked:
        return self.read(from_json(text), stream, sent)

    def read(self, message: object, stream: str | None = None, sent: int = -1) -> Checked:
        """`stream` and `sent`, in epoch ms, are the defaults. Raises ValueError with the cause."""
        self.sentinels, self.passed_over, fleet = [], [], None
        if not isinstance(message, dict):
            raise ValueError("expected a JSON object")
        if not (self._plain and "time" in message and ("values" in message or "series" in message)):
            if self._envelopes and (
                "payload" in message or "op" in message or "__deleted" in message
            ):
                message = self._envelopes.opened(message)
            if self._site and (site := find(message, self._site)) is not ABSENT:
                fleet = checked_fleet(site, self._site)
            message = self._mapped(message)
        if "series" in message and "value" not in message:
            raise ValueError("a tick with a `series` must have a `value`")
        if message.get("stream") is None:
            message["stream"] = stream or "default"
        if (time := message.get("time")) is None or time is UNSET:
            message["time"] = _EPOCH + timedelta(milliseconds=sent) if 0 <= sent < 10**14 else None
        elif self._respell:
            message["time"] = self._respell([str(time)])
        try:
            tick = check(message)._replace(single=True) if self._several else check(message)
            return tick.in_fleet(fleet) if fleet else tick
        except ValueError:
            if not self._plain:
                raise
        return check(self._cleaned(message))  # its numbers may be in quotes

    def _mapped(self, message: Json) -> Json:
        paths = self._usual_paths
        if not self._paths["time"]:
            paths = paths | {"time": _time_key(message)}
        for path in self._required:
            if find(message, path) is ABSENT:
                raise NoSuchField(path, flattened(message))
        tick = {} if (stream := self._stream(message)) is ABSENT else {"stream": stream}
        for field, path in paths.items():
            if (value := take(message, path)) is not ABSENT:
                tick[field] = value
        features = message.pop("features", None)
        for name in self._left_out:
            take(message, name), take(tick.get("values"), name)
        if flat := "values" not in tick and "series" not in tick:
            tick["values"] = message | ({"value": tick.pop("value")} if "value" in tick else {})
        values = tick.get("values", None if self.legacy else {})
        if isinstance(values, dict) and self._options.feature and isinstance(features or {}, dict):
            found = {n: self._named(n, values, message) for n in self._options.feature}
            features = {n: None if v is ABSENT else v for n, v in found.items()} | (features or {})
        if self._several:
            tick["values"] = self._of_series(tick.pop("series"), values or message, message)
        elif isinstance(values, dict) and "values" in tick:
            tick["values"] = self._chosen(values, message, flat)
        return self._cleaned(tick if features is None else tick | {"features": features})

    def _stream(self, message: Json) -> object:
        if not self._options.stream_field:
            return message.pop("stream", ABSENT)
        parts = [take(message, path) for path in self._options.stream_field]
        if len(parts) == 1:
            return parts[0]
        if any(part is ABSENT or isinstance(part, dict | list | None) for part in parts):
            raise ValueError(f"each of {listing(self._options.stream_field)} must hold a name")
        return "/".join(map(str, parts))

    def _of_series(self, name: object, values: object, message: Json) -> Json:
        if type(name) not in (str, int, float, _Unset) or name == "":
            raise ValueError(f"{self._options.series_field} must hold a name")
        if not isinstance(values, dict):
            raise ValueError("its values must be a JSON object")
        chosen = self._chosen(values, message, False)  # a code may be that of a whole field
        numbers = {f"{name}.{field}": self._number(field, value) for field, value in chosen.items()}
        self.sentinels = [(f"{name}.{field}", code) for field, code in self.sentinels]
        return numbers

    def _named(self, path: str, values: Json, message: Json) -> object:
        if self._manner == "first release":
            return values.pop(path, message.get(path))
        value = take(values, path)
        if (value := take(message, path) if value is ABSENT else value) is not ABSENT:
            self.unseen.discard(path)
        return value

    def _chosen(self, values: Json, message: Json, flat: bool) -> Json:
        if names := self._options.value_field:
            others = {} if self._manner == "first release" else message
            found = {name: self._named(name, values, others) for name in names}
            if (
                (self._in_topic or self._several)
                and values
                and all(v is ABSENT for v in found.values())
            ):
                raise NoSuchField(names[0], flattened(values))
            return {name: None if value is ABSENT else value for name, value in found.items()}
        if self._manner == "first release":
            return values
        values = flattened(values)
        if not (flat and self._in_topic):
            return values
        numbers = {n: v for n, v in values.items() if self._may_be_number(n, v)}
        if values and not numbers:
            raise ValueError(f"no field holds a number; the fields are {listing(list(values), 20)}")
        self.passed_over = [name for name in values if name not in numbers]
        return numbers

    def _may_be_number(self, name: str, value: object) -> bool:
        return type(_unquoted(value)) in (float, int, NoneType) or value in self._missing.texts(
            name
        )

    def _cleaned(self, tick: Json) -> Json:
        unquoted = _unquoted if self._manner != "first release" else lambda value: value
        values = tick.get("values")
        if isinstance(values, dict) and (
            self._options.missing or not _CLEAN.issuperset(map(type, values.values()))
        ):
            tick["values"] = {name: self._number(name, value) for name, value in values.items()}
        if isinstance(features := tick.get("features"), dict):
            tick["features"] = {name: unquoted(value) for name, value in features.items()}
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
        value = value if self._manner == "first release" else _unquoted(value)
        if isinstance(value, int | float) and self._missing.is_code(name, value):
            self.sentinels.append((name, value))
            return None
        return value


def _time_key(message: Json) -> str:
    for key in message:
        if key.lower() in _TIME_KEYS:
            return key
    return "time"


def _unquoted(value: object) -> object:
    if not isinstance(value, str):
        return 0 if value is UNSET else value
    blank = value.strip().lower() in _BLANKS
    return None if blank else float(value) if _QUOTED.fullmatch(value) else value
