"""A record as JSON."""

import orjson
import pydantic_core


def record_json(record: object) -> bytes:
    """pydantic writes the same, and also odd times that orjson refuses, but takes twice as long."""
    try:
        return orjson.dumps(record, option=orjson.OPT_UTC_Z)
    except TypeError:
        return pydantic_core.to_json(record)
