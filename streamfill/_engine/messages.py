"""Ticks in, records out."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator
from typing_extensions import TypedDict

from .times import Time, parse_time

MAX_NAME = 1_000

_Name = Annotated[str, Field(max_length=MAX_NAME, coerce_numbers_to_str=True)]
_Number = Annotated[float, Field(strict=True)] | None
AnyTime = Annotated[Any, AfterValidator(parse_time)]  # a number, a date or a datetime


class Tick(BaseModel):
    """Values of one stream at one time: several under `values`, or one `series` and its `value`.

    >>> Tick(series="a", value=1.5, time="2026-01-01").values
    {'a': 1.5}
    """

    model_config = ConfigDict(frozen=True)

    stream: _Name = "default"
    time: AnyTime | None = None
    values: dict[_Name, _Number] = Field(default_factory=dict)
    features: dict[_Name, _Number] | None = None
    series: _Name | None = Field(default=None, exclude=True, repr=False)
    value: _Number = Field(default=None, exclude=True, repr=False)

    @model_validator(mode="after")
    def _gather(self) -> Self:
        if self.series is not None:
            self.values[self.series] = self.value
        elif self.value is not None:
            raise ValueError("a tick with a `value` must name its `series`")
        return self


class Band(TypedDict):
    std: float
    lower: float
    upper: float


class Forecast(Band):
    mean: float


class Record(BaseModel):
    """One step of one stream. `filled` names each of `values` that was not observed."""

    stream: str
    time: AnyTime
    values: dict[str, float]
    filled: dict[str, Band]
    forecast_time: AnyTime | None
    forecast: dict[str, Forecast]
    score: float


class Discard(NamedTuple):
    """A tick that the live model did not use, with the tag that it was pushed with."""

    stream: str
    time: Time
    reason: Literal["late", "absurd time"]
    tag: Any


# A record as a plain dict, which the connectors write without building a `Record`.
RecordData = dict[str, Any]
