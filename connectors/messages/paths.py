"""The fields of nested objects, by their dotted paths."""

from streamfill._engine.ticks import MAX_NAME
from streamfill._types import Json

ABSENT = object()


def find(message: object, path: str) -> object:
    holder, key = _holder(message, path)
    return holder.get(key, ABSENT)


def take(message: object, path: str) -> object:
    holder, key = _holder(message, path)
    return holder.pop(key, ABSENT)


def flattened(message: Json) -> Json:
    """With nested fields under their dotted paths."""
    if dict not in map(type, message.values()):
        return message
    flat = {}
    for key, value in message.items():
        if len(key) > MAX_NAME:  # or each field below it would repeat that
            raise ValueError(f"a name has at most {MAX_NAME} characters")
        nested = {f"{key}.{own}": v for own, v in value.items()} if type(value) is dict else None
        flat.update({key: value} if nested is None else flattened(nested))
    return flat


def _holder(message: object, path: str) -> tuple[Json, str]:
    """The object and the key that a key, or a dotted path of keys, leads to."""
    while isinstance(message, dict) and path not in message and "." in path:
        key, path = path.split(".", 1)
        message = message.get(key)
    return message if isinstance(message, dict) else {}, path
