"""The records that go out. No other module makes one."""

import itertools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NotRequired

import numpy as np
from pydantic import BaseModel, SerializerFunctionWrapHandler, model_serializer
from typing_extensions import TypedDict

from .._core.answers import Anomaly
from .._time.times import Time
from .._types import Floats, Json, Key, Numbers
from .ticks import AnyTime

if TYPE_CHECKING:
    from .._core.core import Answer
    from .repairer import Repaired

_OPTIONAL = "ahead", "anomalies", "anomalous"


class Band(TypedDict):
    std: float
    lower: float
    upper: float


class Forecast(Band):
    mean: float


class Ahead(TypedDict):
    time: AnyTime | None
    forecast: dict[str, Forecast]


class Record(BaseModel):
    """One step of one stream. `filled` names each of `values` that was not observed.

    `ahead` has an entry for each step of the horizon, and `anomalies` one for each series that
    is flagged. `anomalous` names each series from its anomaly until it is back in place. A dump
    leaves these out when they are empty.

    `forecast` is for the step after `time`, which begins at `forecast_time`. `score` says how
    surprising the step was, as `score_one` does.

    >>> import streamfill
    >>> (record,) = streamfill.Engine().push({"time": 1, "values": {"a": 2.0}})
    >>> record.stream, record.values, record.filled
    ('default', {'a': 2.0}, {})
    """

    stream: str
    time: AnyTime
    values: dict[str, float]
    filled: dict[str, Band]
    forecast_time: AnyTime | None
    forecast: dict[str, Forecast]
    score: float
    ahead: list[Ahead] = []
    anomalies: dict[str, Anomaly] = {}
    anomalous: list[str] = []

    @model_serializer(mode="wrap")
    def _without_the_empty(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """With a return type, pydantic would take that for the schema."""
        fields: Json = dump(self)
        return {n: value for n, value in fields.items() if value or n not in _OPTIONAL}


class RecordData(TypedDict):
    """A live record or a repair as a plain dict, which is far cheaper to make than a `Record`."""

    stream: str
    time: Time
    values: Numbers
    filled: dict[str, Band]
    forecast_time: NotRequired[Time | None]
    forecast: NotRequired[dict[str, Forecast]]
    score: NotRequired[float]
    ahead: NotRequired[list[Ahead]]
    anomalies: NotRequired[dict[Key, Anomaly]]
    anomalous: NotRequired[list[str]]
    method: NotRequired[str]
    one_sided: NotRequired[list[str]]
    suspect: NotRequired[list[str]]
    draws: NotRequired[dict[str, list[float]]]
    revision: NotRequired[int]
    devices: NotRequired[list["RecordData"]]  # of a fleet's step, which go out in its place


class AnomalyRecord(Anomaly):
    stream: str
    time: Time
    series: str


def live_record(stream: str, time: Time, then: Time | None, answer: "Answer") -> RecordData:
    values, filled, forecast, score, anomalies, anomalous = answer
    record: RecordData = {
        "stream": stream,
        "time": time,
        "values": values,
        "filled": filled,
        "forecast_time": then,
        "forecast": forecast,
        "score": score,
    }
    if anomalies:
        record["anomalies"] = anomalies
    if anomalous:
        record["anomalous"] = anomalous
    return record


_set_fields, _set_given, _set_extra, _set_private = (
    vars(BaseModel)[f"__{name}__"].__set__
    for name in ("dict", "pydantic_fields_set", "pydantic_extra", "pydantic_private")
)


def as_model(record: RecordData) -> Record:
    """What `Record.model_construct` would give, in a tenth of its time."""
    model = Record.__new__(Record)
    _set_given(model, {*record})
    _set_extra(model, None)
    _set_private(model, None)
    record.setdefault("ahead", [])
    record.setdefault("anomalies", {})
    record.setdefault("anomalous", [])
    _set_fields(model, record)
    return model


def steps_ahead(series: list[Key], times: Sequence[Time | None], path: Floats) -> list[Ahead]:
    """`path` is [steps, 4, series]."""
    return [
        {
            "time": time,
            "forecast": {
                name: {"mean": mean, "std": std, "lower": lower, "upper": upper}
                for name, (mean, std, lower, upper) in zip(series, step, strict=True)
                if mean == mean
            },
        }
        for time, step in zip(times, path.transpose(0, 2, 1).tolist(), strict=True)
    ]


def anomaly_records(record: RecordData) -> Iterator[AnomalyRecord]:
    for name, anomaly in record.get("anomalies", {}).items():
        yield {"stream": record["stream"], "time": record["time"], "series": name, **anomaly}


def repair_records(
    stream: str,
    method: str,
    times: Sequence[Time],
    repaired: "Repaired",
    revisions: Sequence[int] = (),
) -> Iterator[RecordData]:
    names, block, one_sided = repaired
    mean, lower, upper, *draws = block.tables
    estimates = block.filled & ~np.isnan(mean)
    bands = zip(*(table[estimates].tolist() for table in (block.std, lower, upper)), strict=True)
    rows = mean.tolist(), estimates.tolist(), one_sided.tolist(), block.suspect.tolist()
    for row, (time, numbers, gaps, sides, suspects) in enumerate(zip(times, *rows, strict=True)):
        values = {n: v for n, v in zip(names, numbers, strict=True) if v == v}
        filled: dict[str, Band] = {
            name: {"std": std, "lower": low, "upper": high}
            for name, (std, low, high) in zip(itertools.compress(names, gaps), bands, strict=False)
        }
        record: RecordData = {
            "stream": stream,
            "time": time,
            "values": values,
            "filled": filled,
            "method": method,
        }
        if any(sides):
            record["one_sided"] = list(itertools.compress(names, sides))
        if any(suspects):
            record["suspect"] = list(itertools.compress(names, suspects))
        if draws:
            record["draws"] = {
                names[j]: [table.item(row, j) for table in draws]
                for j in np.flatnonzero(gaps).tolist()
            }
        if revisions:
            record["revision"] = revisions[row]
        yield record
