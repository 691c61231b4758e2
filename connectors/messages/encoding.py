"""A record or a tick as JSON."""

import orjson
import pydantic_core


def record_json(record: object) -> bytes:
    """pydantic writes the same, and also odd times that orjson refuses, but takes twice as long."""
    try:
        # A copy, since orjson's own bytes keep 4 kB however short they are.
        return memoryview(orjson.dumps(record, option=orjson.OPT_UTC_Z)).tobytes()
    except TypeError:
        return pydantic_core.to_json(record, inf_nan_mode="null")
