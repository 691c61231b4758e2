"""The service's settings."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, SecretStr

_Topic = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,230}$")]
_Upper = BeforeValidator(lambda value: value.upper() if isinstance(value, str) else value)


class Service(BaseModel):
    bootstrap: Annotated[str, Field(pattern=r"^[\w.:\[\]-]+(, ?[\w.:\[\]-]+)*$")] | None = None
    name: _Topic = "streamfill"
    ticks_topic: _Topic | None = None
    output_topic: _Topic | None = None
    rejected_topic: _Topic | None = None
    state_topic: _Topic | None = None
    group: str | None = None
    partitions: int = Field(default=6, ge=1)
    replication: int | None = Field(default=None, ge=1)

    security_protocol: Annotated[
        Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"], _Upper
    ] = "PLAINTEXT"
    sasl_mechanism: Annotated[Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], _Upper] = "PLAIN"
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
    ssl_cafile: Path | None = None
    ssl_certfile: Path | None = None
    ssl_keyfile: Path | None = None
    ssl_password: SecretStr | None = None

    commit_interval: float = Field(default=0.1, gt=0, le=60)
    session_timeout: float = Field(default=15, ge=1, le=600)
    reset_state: bool = False
    once: bool = False
    metrics_port: int | None = Field(default=None, ge=0, le=65_535)
    metrics_host: str = ""
    interval: float = Field(default=10, ge=0)
    history: int = Field(default=1_000, ge=20, le=50_000)
    rate: float | None = Field(default=None, gt=0)
    streams: dict[str, dict[str, Any]] = {}  # engine settings by pattern of stream names
