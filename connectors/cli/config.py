"""Settings from a TOML file, `STREAMFILL_*` variables and flags, the later overriding."""

import difflib
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from streamfill._engine.declaring import setting
from streamfill._engine.settings import AnySpan, Settings, several
from streamfill._repair.options import MAX_DRAWS, Method, Options
from streamfill._time.closures import Closed

from ..files.options import Reading, Writing
from ..kafka.jobs.rules import Rules
from ..kafka.options import Service
from ..messages.fields import Fields
from ..notices.errors import UserError, checked_settings, explain
from ..notices.words import say
from ..prometheus.options import Server, Watching

PREFIX = "STREAMFILL_"
ALIASES = {"kind": "kinds", "rule": "rules"}  # the key may be spelled as the flag is


class General(BaseModel):
    config: Path | None = setting(None, "A TOML file of settings, named as the flags.")
    state: Path | None = setting(None, "Resume from this file, and save to it.")
    report: Path | None = setting(None, "Also write a page to look at.", "FILE.html")
    seed: int | None = setting(None, "Makes what is random repeatable.", ge=0)
    rate: float | None = setting(None, "The most ticks a second.", gt=0)


class Repairing(BaseModel):
    method: Method = setting("auto", "How gaps are repaired.")
    draws: int = setting(
        0, "Also draw so many completions, which carry the uncertainty.", "M", ge=0, le=MAX_DRAWS
    )
    replace_suspects: bool = setting(
        False, "Replace observed values that all the others contradict."
    )
    closed: Closed = setting(
        None,
        "For times of the day or week that never have a reading. Untold, they get no new rows.",
    )


class Accounting(BaseModel):
    gaps: Path | None = setting(None, "Also list each gap, with its total.")
    totals: Path | None = setting(None, "Also write each series' totals, with their ranges.")
    every: AnySpan | None = setting(None, "The span of a total, such as 1d or 1mo.", "SPAN")


class Forecasting(BaseModel):
    quantile: Annotated[list[float], BeforeValidator(several)] = setting(
        [], "Also write this quantile, such as 0.9.", "SHARE"
    )


class Configured(General):
    """The engine's settings are among its extra fields. They are checked once a step is known."""

    model_config = ConfigDict(extra="allow", hide_input_in_errors=True)

    def given(self) -> dict[str, object]:
        """The engine's settings that the user set."""
        return {
            n: value
            for n, value in (self.model_extra or {}).items()
            if n in Settings.model_fields and (n, value) != ("step", "none")
        }


class WatchConfig(Configured, Watching, Server):
    """Apart, since `history` and a few more mean other things to `watch`."""


class Config(Configured, Accounting, Forecasting, Repairing, Reading, Writing, Service):
    streams: dict[str, dict[str, object]] = {}  # engine settings by pattern of stream names

    @property
    def infers_step(self) -> bool:
        return "step" not in (self.model_extra or {})

    @property
    def keyed(self) -> bool:
        anywhere = [self.given(), *self.streams.values()]
        return super().keyed or any(own.get("fleet") or own.get("context") for own in anywhere)

    def given(self) -> dict[str, object]:
        said = self.model_fields_set & {"fleet", "fleet_field"}
        return super().given() | ({"fleet": self.fleets} if said else {})

    def settings(self, **defaults: object) -> Settings:
        return checked_settings(defaults | self.given())

    def repair_options(self) -> Options:
        return Options(self.method, (), self.draws, self.replace_suspects, closed=self.closed)

    def rules(self) -> Rules:
        patterns = {}
        for pattern, overrides in self.streams.items():
            values = self.given() | _by_key(overrides)
            patterns[pattern] = checked_settings(values, f" for the streams {pattern!r}")
        if "*" not in patterns:
            patterns["*"] = self.settings()
        for pattern, settings in patterns.items():
            if isinstance(settings.fleet, str) and settings.fleet != self.site:
                raise UserError(f"the streams {pattern!r} can't have a fleet field of their own")
        if self.keyed:  # the streams then get plain ticks
            return Rules(patterns, Fields(), self.history)
        return Rules(patterns, self, self.history, framed=bool(self.schema_registry))


KEYS = [*Config.model_fields | WatchConfig.model_fields | Settings.model_fields, *ALIASES]


def load(flags: Mapping[str, object], kind: type[Configured] = Config) -> Configured:
    """`flags` holds the command line's options, with None or [] for those not given."""
    given = _variables() | {n: value for n, value in flags.items() if value not in (None, [], ())}
    path = given.get("config")
    try:
        return kind.model_validate((_read(Path(str(path))) if path else {}) | given)
    except ValidationError as error:
        raise UserError(f"invalid setting: {explain(error)}") from None


def _variables() -> dict[str, object]:
    values: dict[str, object] = {}
    for variable, value in os.environ.items():
        name = variable.lower().removeprefix(PREFIX.lower())
        if variable.upper().startswith(PREFIX) and name in KEYS:
            values |= {name: value} if value else {}
        elif variable.startswith(PREFIX):
            say(f"Warning: {variable} is not a setting{_suggestion(name)}.")
    return _by_key(values)


def _by_key(values: Mapping[str, object]) -> dict[str, object]:
    return {ALIASES.get(key, key.replace("-", "_")): value for key, value in values.items()}


def _read(path: Path) -> dict[str, object]:
    try:
        content = tomllib.loads(path.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeError) as error:
        raise UserError(f"{path} is not valid TOML: {error}") from None
    values = _by_key(content)
    if unknown := [key for key in values if key not in KEYS or key == "config"]:
        raise UserError(f"{path}: {unknown[0]!r} is not a setting{_suggestion(unknown[0])}")
    return values


def _suggestion(name: str) -> str:
    close = difflib.get_close_matches(name, KEYS, 1)
    return f"; did you mean {close[0]!r}?" if close else ""
