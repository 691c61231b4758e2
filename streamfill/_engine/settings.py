"""How a stream is modelled and clocked."""

import math
from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from .._repair.options import Options
from .._series.told import EVERY, SeriesOptions, checked_kind, checked_pair
from .grid import Grid
from .local_clock import LocalClock
from .messages import AnyTime
from .times import DAY, Span, parse_span

MAX_GAP = 1_000_000


def _canonical(value: Any) -> str:
    return str(parse_span(value))


def _several(value: Any) -> Any:
    if isinstance(value, str):
        return value.split(",")
    return [value] if isinstance(value, int | float | timedelta) else value


def _named(value: Any) -> Any:
    """A dict by series, from one value for all, or from texts such as "5" and "meter=counter"."""
    texts = value.split(",") if isinstance(value, str) else value
    if isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts):
        return {name or EVERY: own for name, _, own in (text.rpartition("=") for text in texts)}
    return value if isinstance(value, Mapping) else {} if value is None else {EVERY: value}


def _ends(pair: Any) -> Any:
    return [end or None for end in pair.split(":")] if isinstance(pair, str) else pair


def _open_ends(pair: tuple[float | None, float | None]) -> tuple[float | None, ...]:
    checked_pair(pair)
    return tuple(None if end is None or math.isinf(end) else end for end in pair)


_Pair = Annotated[
    tuple[float | None, float | None], BeforeValidator(_ends), AfterValidator(_open_ends)
]
_Kind = Annotated[str, BeforeValidator(checked_kind)]
_Span = Annotated[Any, BeforeValidator(_canonical)]


class Settings(BaseModel):
    """The engine's settings. A span is a number of steps, or a duration such as "5m" or "1d".

    >>> Settings(step="60m", period=["1d", 168]).step
    '1h'
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    model: Literal["auto", "miw", "pspp"] = "auto"
    period: Annotated[tuple[_Span, ...], BeforeValidator(_several)] = ()
    bounds: Annotated[dict[str, _Pair], BeforeValidator(_named)] = {}
    kinds: Annotated[dict[str, _Kind], BeforeValidator(_named)] = {}
    max_fill: Annotated[dict[str, _Span], BeforeValidator(_named)] = {}
    step: _Span | None = None
    origin: AnyTime | None = None
    grace: _Span = "0"
    aggregate: Literal["last", "mean", "sum"] | None = None
    max_gap: int = Field(default=1_000, ge=0, le=MAX_GAP)
    retire_after: int = Field(default=10_000, ge=1)
    max_streams: int = Field(default=100_000, ge=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (step := self._step()) and step.size <= 0:
            raise ValueError("step must be above zero")
        if step is None and (self.aggregate or self.origin is not None or self._grace()):
            raise ValueError("aggregate, grace and origin need a step")
        if not all(2 <= period <= 1e9 for period in self._periods()):
            raise ValueError(f"a period must be from 2 to 1e9 steps, got {', '.join(self.period)}")
        if self._grace() > MAX_GAP:
            raise ValueError(f"grace must be at most {MAX_GAP:,} steps")
        self._series_options()
        self._grid()
        return self

    def _step(self) -> Span | None:
        return None if self.step is None else parse_span(self.step)

    def _grid(self) -> Grid | None:
        return Grid(step, self.origin) if (step := self._step()) else None

    def _grace(self) -> float:
        return parse_span(self.grace).in_steps(self._step())

    def _periods(self) -> list[float]:
        return [parse_span(period).in_steps(self._step()) for period in self.period]

    def _series_options(self) -> SeriesOptions:
        longest = {
            name: math.floor(parse_span(span).in_steps(self._step()) + 1e-9)
            for name, span in self.max_fill.items()
        }
        return SeriesOptions(self.kinds or None, self.bounds or None, longest or None)

    def _repair_options(self) -> Options:
        day = LocalClock(self._step()).day
        return Options(periods=self._periods_or_likely(), series=self._series_options(), day=day)

    def _is_held(self, name: str) -> bool:
        return self.kinds.get(name, self.kinds.get(EVERY)) == "held"

    def _likely_period(self) -> float | None:
        """The cycle that the calendar suggests for this step: a day, a week or a year."""
        step = self._step()
        if step is None or step.unit == "number":
            return None
        daily = step.microseconds() <= DAY / 4
        cycle = "1d" if daily else "1w" if step.microseconds() < 2 * DAY else "1y"
        steps = round(parse_span(cycle).in_steps(step), 6)
        return steps if 2 <= steps <= 86_400 else None

    def _periods_or_likely(self) -> list[float]:
        likely = self._likely_period()
        return self._periods() or ([likely] if likely else [])

    def _difference(self, other: "Settings") -> str | None:
        """The first setting that the other has changed, in words."""
        for name in type(self).model_fields:
            if (before := getattr(self, name)) != (after := getattr(other, name)):
                return f"{name} {before}, not {after}"
        return None

    def _check_streams(self, present: int) -> None:
        if present >= self.max_streams:
            raise ValueError(f"there are {present:,} streams already, the limit (max_streams)")
