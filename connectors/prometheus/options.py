"""The settings of `watch`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, SecretStr

from streamfill._engine.declaring import setting
from streamfill._engine.settings import AnySpan


def _by_name(given: object) -> object:
    if isinstance(given, Mapping):
        return given
    queries = {}
    for text in given if isinstance(given, list) else [given]:
        if not (match := re.fullmatch(r"(?s)\s*([\w.:-]+)\s*=(?![=~])\s*(\S.*)", str(text))):
            raise ValueError(f"write NAME=PROMQL, such as load=node_load1, and not {text!r:.80}")
        if match[1] in queries:
            raise ValueError(f"two queries are named {match[1]!r}")
        queries[match[1]] = match[2]
    return queries


def _several(given: object) -> object:
    return given.split(",") if isinstance(given, str) else given


def _as_written(given: object) -> object:
    """A horizon's label is its own text."""
    spans = _several(given)
    return [str(span).strip() for span in (spans if isinstance(spans, list) else [spans])]


def _headers(given: object) -> object:
    """No error quotes one, since it may be a key."""
    if not isinstance(given, Mapping):
        lines = given if isinstance(given, list) else str(given).splitlines()
        given = dict([*re.split(r"[:=]", str(line), maxsplit=1), ""][:2] for line in lines)
    headers = {name.strip(): str(value).strip() for name, value in given.items()}
    for name, value in headers.items():
        if not (re.fullmatch(r"(?a)[\w-]+", name) and re.fullmatch(r"[ -~]+", value)):
            raise ValueError("write NAME=VALUE in ASCII, such as X-Scope-OrgID=team-a")
    return headers


class Watching(BaseModel):
    """What to follow, and where to show it."""

    query: Annotated[dict[str, str], BeforeValidator(_by_name)] = setting(
        {}, "Series to follow, under a name of your choice.", "NAME=PROMQL"
    )
    by: Annotated[list[str], BeforeValidator(_several)] = setting(
        [], "Give each value of this label a stream of its own.", "LABEL"
    )
    step: AnySpan = setting("15s", "At least the scrape interval.", "SPAN")
    history: AnySpan = setting("2d", "How much of the past to learn from first.", "SPAN")
    grace: AnySpan | None = setting(
        None, "How long a step waits for slow scrapes. Default: a third of it, 1s to 10s.", "SPAN"
    )
    horizon: Annotated[list[str], BeforeValidator(_as_written)] = setting(
        [], "Also expose the forecast for so far ahead, such as 1d.", "SPAN"
    )
    retire_after: int | None = setting(
        None, "Drop a series after so many silent steps. Default: an hour's, or 240.", ge=1
    )
    max_series: int = setting(5_000, "In all queries together.", ge=1)
    metrics_port: int = setting(
        9464, "Serve /metrics, /healthz and /readyz.", "PORT", ge=0, le=65_535
    )
    metrics_host: str = setting("", "In place of all interfaces.", "ADDRESS")


class Server(BaseModel):
    """How to reach Prometheus."""

    prometheus: SecretStr | None = setting(None, "Such as http://localhost:9090.", "URL")
    prometheus_username: str | None = setting(None, "The user, for basic authentication.")
    prometheus_password: SecretStr | None = setting(
        None, "Better set as STREAMFILL_PROMETHEUS_PASSWORD.", "SECRET"
    )
    prometheus_token: SecretStr | None = setting(
        None, "A bearer token. Better set as STREAMFILL_PROMETHEUS_TOKEN.", "SECRET"
    )
    prometheus_token_file: Path | None = setting(None, "Or a file, which is read for each request.")
    prometheus_header: Annotated[dict[str, SecretStr], BeforeValidator(_headers)] = setting(
        {}, "For each request, such as X-Scope-OrgID=team-a.", "NAME=VALUE"
    )
    prometheus_cafile: Path | None = setting(None, "Certificates to trust.")
    prometheus_certfile: Path | None = setting(None, "This client's certificate.")
    prometheus_keyfile: Path | None = setting(None, "Its key, with no passphrase.")
    prometheus_timeout: float = setting(30, "How long an answer may take.", "SECONDS", gt=0, le=600)
