"""Settings from a TOML file, `STREAMFILL_*` variables and flags, the later overriding."""

import difflib
import os
import tomllib
import zoneinfo
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    ValidationError,
    create_model,
)
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict

from streamfill._engine.settings import Settings
from streamfill._repair.options import MAX_DRAWS, Options

from ..kafka.options import Service
from ..notices.errors import UserError, explain
from ..notices.words import say

PREFIX = "STREAMFILL_"


def _several(value: Any) -> Any:
    return [str(item) for item in value] if isinstance(value, list | tuple) else [str(value)]


def _zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("expected a zone such as Europe/Berlin or UTC") from None
    return name


Several = Annotated[list[str], BeforeValidator(_several)]


class Reading(BaseModel):
    """What an input can't say for itself. The `_field` settings name columns and JSON keys."""

    time_field: Several = []
    stream_field: str | None = None
    series_field: str | None = None
    value_field: Several = []
    values_field: str | None = None
    feature: Several = []
    missing: Several = []
    layout: Literal["wide", "long"] | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    day_first: bool | None = None
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    sheet: str | None = None


# The engine's settings are checked together later, once a file's step is known.
_Unchecked: Any = create_model("_Unchecked", **dict.fromkeys(Settings.model_fields, (Any, None)))  # type: ignore[call-overload]


class Config(BaseSettings, Reading, Service, _Unchecked):  # type: ignore[misc]
    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, enable_decoding=False, hide_input_in_errors=True
    )

    kind: Any = None  # `kinds`, as its flag is spelled
    state: Path | None = None
    report: Path | None = None
    method: Literal["auto", "ffbs", "bridge"] = "auto"
    draws: int = Field(default=0, ge=0, le=MAX_DRAWS)
    seed: int | None = Field(default=None, ge=0)
    replace_suspects: bool = False
    format: Literal["csv", "jsonl"] | None = None

    def given(self) -> dict[str, Any]:
        """The engine settings that the user set."""
        values = {name: getattr(self, name) for name in Settings.model_fields}
        values["kinds"] = self.kind or values["kinds"]
        if values["step"] == "none":
            del values["step"]
        return {name: value for name, value in values.items() if value is not None}

    def settings(self, **defaults: Any) -> Settings:
        return checked_settings(defaults | self.given())

    def repair_options(self) -> Options:
        return Options(self.method, draws=self.draws, replace_suspects=self.replace_suspects)


def checked_settings(values: dict[str, Any], where: str = "") -> Settings:
    try:
        return Settings(**values)
    except ValidationError as error:
        raise UserError(f"invalid setting{where}: {explain(error)}") from None


def load(flags: dict[str, Any]) -> Config:
    """`flags` holds the command line's options, with None or [] for those not given."""
    given = {name: value for name, value in flags.items() if value not in (None, [], ())}
    path = given.pop("config", None) or os.environ.get(PREFIX + "CONFIG")
    for variable in os.environ:
        name = variable.removeprefix(PREFIX).lower()
        if variable.startswith(PREFIX) and name not in (*Config.model_fields, "config"):
            say(f"Warning: {variable} is not a setting{_suggestion(name)}.")
    values = (_read(Path(path)) if path else {}) | EnvSettingsSource(Config)() | given
    try:
        return Config(**values)
    except ValidationError as error:
        raise UserError(f"invalid setting: {explain(error)}") from None


def _read(path: Path) -> dict[str, Any]:
    try:
        content = tomllib.loads(path.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise UserError(f"{path} is not valid TOML: {error}") from None
    values = {key.replace("-", "_"): value for key, value in content.items()}
    if unknown := [key for key in values if key not in Config.model_fields]:
        raise UserError(f"{path}: {unknown[0]!r} is not a setting{_suggestion(unknown[0])}")
    return values


def _suggestion(name: str) -> str:
    close = difflib.get_close_matches(name, Config.model_fields, 1)
    return f"; did you mean {close[0]!r}?" if close else ""
