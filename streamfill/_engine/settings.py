"""How a stream is modelled and clocked."""

import math
from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

from .._core.answers import LEVEL
from .._series.options import (
    ANOMALY_RATE,
    EVERY,
    Statistic,
    checked_kind,
    checked_pair,
    checked_rules,
)
from .._time.times import parse_span
from .declaring import setting
from .resolved import MAX_GAP, ResolvedSettings
from .ticks import AnyTime

SHAPE = "model", "period", "step", "origin", "fleet"  # what a model and its slots are built on


def _canonical(value: float | str | timedelta) -> str:
    return str(parse_span(value))


def several(value: object) -> object:
    if isinstance(value, str):
        return value.split(",")
    return [value] if isinstance(value, int | float | timedelta) else value


def _named(value: object) -> object:
    """A dict by series, from one value for all, or from texts such as "5" and "meter=counter"."""
    texts = value.split(",") if isinstance(value, str) else value
    if isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts):
        return {name or EVERY: value for name, _, value in (text.rpartition("=") for text in texts)}
    return value if isinstance(value, Mapping) else {} if value is None else {EVERY: value}


def _yes_or_field(value: object) -> object:
    """A variable's value is text."""
    words = {"true": True, "1": True, "false": False, "0": False, "": False}
    return words.get(value.lower(), value) if isinstance(value, str) else value or False


def _ends(pair: object) -> object:
    return [end or None for end in pair.split(":")] if isinstance(pair, str) else pair


def _open_ends(pair: tuple[float | None, float | None]) -> tuple[float | None, ...]:
    checked_pair(pair)
    return tuple(None if end is None or math.isinf(end) else end for end in pair)


_Pair = Annotated[
    tuple[float | None, float | None], BeforeValidator(_ends), AfterValidator(_open_ends)
]
Fleet = Annotated[bool | str, BeforeValidator(_yes_or_field)]
_Kind = Annotated[str, BeforeValidator(checked_kind)]
AnySpan = Annotated[str | float | timedelta, BeforeValidator(_canonical)]


class Settings(BaseModel):
    """The engine's settings. A span is a number of steps, or a duration such as "5m" or "1d".

    >>> Settings(step="60m", period=["1d", 168]).step
    '1h'
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    model: Literal["auto", "miw", "pspp"] = setting("auto", "The live model.")
    period: Annotated[tuple[AnySpan, ...], BeforeValidator(several)] = setting(
        (), "A cycle, in steps or as a duration (1d).", "N"
    )
    bounds: Annotated[dict[str, _Pair], BeforeValidator(_named)] = setting(
        {}, "Such as 0: for never negative.", "[NAME=]LOW:HIGH"
    )
    kinds: Annotated[dict[str, _Kind], BeforeValidator(_named)] = setting(
        {}, "gauge, count, counter, angle, state, held or auto.", "[NAME=]KIND", flag="--kind"
    )
    max_fill: Annotated[dict[str, AnySpan], BeforeValidator(_named)] = setting(
        {}, "Leave longer gaps empty.", "[NAME=]SPAN"
    )
    level: float = setting(LEVEL, "The share of values that an interval should hold.", "SHARE")
    horizon: AnySpan | None = setting(
        None, "Forecast so far ahead, in steps or as a duration.", "SPAN"
    )
    anomaly_rate: float = setting(
        ANOMALY_RATE, "The share of a series' ordinary values that may be flagged.", "SHARE"
    )
    min_change: Annotated[dict[str, float], BeforeValidator(_named)] = setting(
        {}, "A smaller distance from the expected value is no anomaly.", "[NAME=]SIZE"
    )
    statistic: Statistic = setting("median", "The least error, or expected values that add up.")
    rules: Annotated[tuple[str, ...], BeforeValidator(checked_rules)] = setting(
        (), "Such as 'total = a + b' or 'low <= open'.", "RULE", flag="--rule"
    )
    fleet: Fleet = setting(False, "The streams are like devices, which fill each other.")
    context: Annotated[tuple[str, ...], BeforeValidator(several)] = setting(
        (), "A stream whose series are regressors of every other.", "STREAM"
    )
    step: AnySpan | None = setting(
        None, "Such as 10s, 5m, 1d, 1b (weekdays), 1mo, a number, or none.", "SPAN"
    )
    origin: AnyTime | None = setting(
        None, "A time on the grid. Ticks then go to the nearest step.", "TIME"
    )
    grace: AnySpan = setting("0", "How long a step waits for stragglers.", "SPAN")
    aggregate: Literal["last", "mean", "sum"] | None = setting(
        None, "Combine the ticks of one step."
    )
    max_gap: int = setting(1_000, "The most empty steps to fill in a row.", ge=0, le=MAX_GAP)
    retire_after: int = setting(10_000, "Drop a series after so many silent steps.", ge=1)
    max_streams: int = setting(100_000, "In a file, or on one partition.", ge=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        resolve(self)
        return self


def resolve(settings: Settings) -> ResolvedSettings:
    return ResolvedSettings(**dict(settings))


def difference(before: Settings, after: Settings) -> str | None:
    """In words, the first change that a stream can't take and go on."""
    for name in SHAPE:
        if (old := getattr(before, name)) != (new := getattr(after, name)):
            return f"{name} {old}, not {new}"
    return None
