"""`streamfill schema`: the schema of what the workers write."""

import json

from ...messages.schemas import avro_schema, json_schema
from ...notices.errors import UserError
from ..config import Config


def schema(subject: str, config: Config) -> int:
    if subject not in ("record", "anomaly"):
        raise UserError(f"there is no schema {subject!r}; there are record and anomaly")
    avro, stamped = config.output_format == "avro", config.has_timestamps()
    print(json.dumps(avro_schema(subject, stamped) if avro else json_schema(subject), indent=2))
    return 0
