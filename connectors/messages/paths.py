"""The fields of nested objects, by their dotted paths."""

from streamfill._engine.ticks import MAX_NAME
from streamfill._types import Json

ABSENT = object()
MOST_NESTED = 100_000  # fields, each of which repeats the names above it


def find(message: object, path: str) -> object:
    if type(message) is dict and "." not in path:
        return message.get(path, ABSENT)
    holder, key = _holder(message, path)
    return holder.get(key, ABSENT)


def take(message: object, path: str) -> object:
    if type(message) is dict and "." not in path:
        return message.pop(path, ABSENT)
    holder, key = _holder(message, path)
    return holder.pop(key, ABSENT)


def flattened(message: Json) -> Json:
    """With nested fields under their dotted paths."""
    return _gather(message, "", {}) if dict in map(type, message.values()) else message


def _gather(message: Json, prefix: str, flat: Json) -> Json:
    if len(prefix) > MAX_NAME + 1:
        raise ValueError(f"a name has at most {MAX_NAME} characters")
    if len(flat) + len(message) > MOST_NESTED:
        raise ValueError(f"a tick with nested objects has at most {MOST_NESTED:,} fields")
    for key, value in message.items():
        if type(value) is dict:
            _gather(value, f"{prefix}{key}.", flat)
        else:
            flat[prefix + key] = value
    return flat


def _holder(message: object, path: str) -> tuple[Json, str]:
    """The object and the key that a key, or a dotted path of keys, leads to."""
    while isinstance(message, dict) and path not in message and "." in path:
        key, path = path.split(".", 1)
        message = message.get(key)
    return message if isinstance(message, dict) else {}, path
