"""The service's settings."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, Field, SecretStr

from streamfill._engine.declaring import setting
from streamfill._engine.settings import AnySpan, several

from ..notices.errors import UserError

_Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,230}$")]
_Brokers = Annotated[str, Field(pattern=r"^[\w.:\[\]-]+(, ?[\w.:\[\]-]+)*$")]
_Upper = BeforeValidator(lambda value: value.upper() if isinstance(value, str) else value)
_Protocol = Annotated[Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"], _Upper]
_Mechanism = Annotated[
    Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM"], _Upper
]


class Access(BaseModel):
    """How to reach the topic of ticks."""

    bootstrap: _Brokers | None = setting(
        None, "Brokers to start from, separated by commas.", "HOST:PORT"
    )
    name: _Topic = setting("streamfill", "What topics and groups are named after.")
    ticks_topic: Annotated[list[_Topic], BeforeValidator(several)] = setting(
        [], "In place of NAME.ticks. Several are merged by time.", "TOPIC"
    )
    partitions: int = setting(6, "Of topics that have to be created.", ge=1)
    replication: int | None = setting(
        None, "Of those topics: 3, or as many as there are brokers.", ge=1
    )
    security_protocol: _Protocol = setting(
        "PLAINTEXT", "Or SSL, SASL_PLAINTEXT or SASL_SSL.", "NAME"
    )
    sasl_mechanism: _Mechanism = setting(
        "PLAIN", "Or SCRAM-SHA-256, SCRAM-SHA-512, OAUTHBEARER or AWS_MSK_IAM.", "NAME"
    )
    sasl_username: str | None = setting(None, "The user, or the OAuth client's id.")
    sasl_password: SecretStr | None = setting(
        None, "Better set as STREAMFILL_SASL_PASSWORD.", "SECRET"
    )
    oauth_token_url: SecretStr | None = setting(
        None, "Where an OAuth client gets its tokens.", "URL"
    )
    oauth_scope: str | None = setting(None, "The scope to ask for there.")
    oauth_token_file: Path | None = setting(None, "Or a file that holds a valid token.")
    ssl_cafile: Path | None = setting(None, "Certificates to trust.")
    ssl_certfile: Path | None = setting(None, "This client's certificate.")
    ssl_keyfile: Path | None = setting(None, "Its key.")
    ssl_password: SecretStr | None = setting(
        None, "The key's. Better set as STREAMFILL_SSL_PASSWORD.", "SECRET"
    )


class Working(BaseModel):
    """What both workers take."""

    output_topic: _Topic | None = setting(
        None, "In place of NAME.filled or NAME.repaired.", "TOPIC"
    )
    rejected_topic: _Topic | None = setting(None, "In place of NAME.rejected.", "TOPIC")
    state_topic: _Topic | None = setting(
        None, "In place of NAME.serve-state or NAME.repair-state.", "TOPIC"
    )
    rekey: bool = setting(False, "The ticks are not keyed by stream: pass them through NAME.keyed.")
    output_format: Literal["json", "avro"] = setting("json", "Avro needs a schema registry.")
    output_time: Literal["plain", "timestamp"] = setting(
        "plain", "In Avro: as in JSON, or as a timestamp in microseconds."
    )
    schema_registry: SecretStr | None = setting(
        None, "Read framed Avro, Protobuf and JSON Schema.", "URL"
    )
    schema_registry_username: str | None = setting(None, "Its user, for basic authentication.")
    schema_registry_password: SecretStr | None = setting(
        None, "Better set as STREAMFILL_SCHEMA_REGISTRY_PASSWORD.", "SECRET"
    )
    schema_registry_cafile: Path | None = setting(None, "Certificates to trust there.")
    group: str | None = setting(None, "The consumer group, in place of NAME.serve or NAME.repair.")
    commit_interval: float = setting(0.1, "Between two commits.", "SECONDS", gt=0, le=60)
    session_timeout: float = setting(
        15, "Until a silent worker is replaced.", "SECONDS", ge=1, le=600
    )
    history: int = setting(
        1_000, "How far back `repair` keeps and revises a stream.", "STEPS", ge=20, le=50_000
    )
    reset_state: bool = setting(
        False, "Restart streams whose state is unreadable or of another shape."
    )
    once: bool = setting(False, "Stop after the ticks that are there now.")
    metrics_port: int | None = setting(
        None, "Serve /metrics, /healthz and /readyz.", "PORT", ge=0, le=65_535
    )
    metrics_host: str = setting("", "In place of all interfaces.", "ADDRESS")
    metrics_streams: Annotated[list[str], BeforeValidator(several)] = setting(
        [], "The streams that get labels, such as 'pump-*'. Untold, the first 100.", "PATTERN"
    )


class Serving(BaseModel):
    """What only `serve` takes."""

    anomalies_topic: _Topic | None = setting(None, "In place of NAME.anomalies.", "TOPIC")


class Revising(BaseModel):
    """What only `repair` takes."""

    interval: float = setting(10, "Between two repairs of a stream.", "SECONDS", ge=0)
    retention: AnySpan | None = setting(None, "How long NAME.repaired keeps a step.", "SPAN")


class Visiting(BaseModel):
    """What only `state` takes."""

    repair_state_topic: _Topic | None = setting(None, "In place of NAME.repair-state.", "TOPIC")
    partitioner: Literal["murmur2", "crc32"] = setting(
        "murmur2", "How producers place keys, for an import. That of librdkafka is crc32."
    )


class Service(Access, Working, Serving, Revising, Visiting):
    """All that a worker is told of Kafka."""

    @property
    def keyed(self) -> bool:
        """Whether the ticks pass through NAME.keyed."""
        return self.rekey or len(set(self.ticks_topic)) > 1

    def has_timestamps(self) -> bool:
        if self.output_time == "timestamp" and self.output_format != "avro":
            raise UserError("--output-time timestamp needs --output-format avro")
        return self.output_time == "timestamp"
