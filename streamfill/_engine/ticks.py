"""A tick as it comes, and the one place where it is checked."""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from .._checks import observed
from .._time.times import Time, parse_time
from .._types import LARGEST_VALUE, Json, Numbers

MAX_NAME = 1_000
FIELDS = frozenset(("stream", "time", "values", "features", "series", "value"))
_LOWEST = -LARGEST_VALUE
_PLAIN = frozenset(("stream", "time", "values"))

_Name = Annotated[str, Field(max_length=MAX_NAME, coerce_numbers_to_str=True)]
_Number = Annotated[float, Field(strict=True)] | None
AnyTime = Annotated[Any, AfterValidator(parse_time)]  # a `Time`, or on the way in its text


class Tick(BaseModel):
    """Values of one stream at one time: under `values`, flat, or as a `series` and its `value`.

    `features` are its regressors.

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

    @model_validator(mode="before")
    @classmethod
    def _unflatten(cls, given: object) -> object:
        if not isinstance(given, Mapping) or "values" in given or "series" in given:
            return given
        flat = {name: value for name, value in given.items() if name not in FIELDS}
        return {**given, "values": {n: v for n, v in flat.items() if not isinstance(v, str)}}

    @model_validator(mode="after")
    def _gather(self) -> Self:
        if self.series is not None:
            self.values[self.series] = self.value
        elif self.value is not None:
            raise ValueError("a tick with a `value` must name its `series`")
        return self


class Checked(NamedTuple):
    """A tick that nothing further on has to doubt, but for the regressors that a model uses."""

    stream: str
    time: Time | None
    values: Numbers  # those that were observed
    features: Mapping[str, float | None] | None
    named: dict[str, float | None]  # the values as they came, missing ones too
    single: bool  # whether it came as one `series` and its `value`
    fleet: str | None = None  # the value of the field that names its fleet

    def in_fleet(self, fleet: str | None) -> "Checked":
        return Checked(*self[:-1], fleet)  # in half the time of `_replace`


def checked_fleet(value: object, field: str) -> str:
    if type(value) not in (str, int, float) or not 0 < len(name := str(value)) <= MAX_NAME:
        raise ValueError(f"the field {field!r} must name the tick's fleet")
    return name.encode(errors="replace").decode()


def check(tick: Tick | Mapping[str, object]) -> Checked:
    """Raises ValueError, which names the field at fault."""
    if type(tick) is dict and (plain := _plain(tick)):
        return plain
    tick = Tick.model_validate(tick)
    values = observed(tick.values, "series")
    return Checked(
        tick.stream, tick.time, values, tick.features, tick.values, tick.series is not None
    )


def _plain(tick: Json) -> Checked | None:
    """The usual tick, without pydantic's cost. None for any other, and so for each fault."""
    stream, time, named = tick.get("stream", "default"), tick.get("time"), tick.get("values")
    if not (_PLAIN.issuperset(tick) and type(named) is dict and type(stream) is str):
        return None
    values, doubtful = {}, False
    for name, value in named.items():
        if type(value) is float and _LOWEST <= value <= LARGEST_VALUE:
            values[name] = value
        elif value is not None:
            if type(value) not in (int, float):
                return None
            values[name], doubtful = value, True
    try:
        names = "".join(named) + stream
        if not names.isascii() or (
            len(names) > MAX_NAME and max(map(len, [stream, *named])) > MAX_NAME
        ):
            return None
        if doubtful:
            values = observed(values, "series")
        time = None if time is None else parse_time(time)
        named = named | values if doubtful else named.copy()
        return tuple.__new__(Checked, (stream, time, values, None, named, False, None))  # for speed
    except (TypeError, ValueError):
        return None
