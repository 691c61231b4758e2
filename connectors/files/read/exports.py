"""Exports that are no plain table, as the rows of a long one: a time, a series and a value."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

from ...messages.paths import find
from ...notices.errors import UserError
from ...notices.words import listing
from .. import cells
from ..cells import Row
from ..detect.extent import HEAD_CELLS
from .text import Line

HEADER = Row(0, ["time", "series", "value"])

_PART = r"(?:[^\\{0}]|\\.)+"
_TAG = rf",({_PART.format(',= ')})=({_PART.format(', ')})"
_FIELD = re.compile(rf'({_PART.format(",= ")})=("(?:[^"\\]|\\.)*"|[^, "]+)')
_POINT = re.compile(
    rf"({_PART.format(', ')})((?:{_TAG})*) (?P<fields>[^ =]+=.*?)(?: (?P<time>-?\d+))?"
)
_BOOLEANS = {"t": "1", "true": "1", "f": "0", "false": "0"}
_INFLUX_OWN = {
    "",
    "result",
    "table",
    "_start",
    "_stop",
    "_time",
    "_value",
    "_field",
    "_measurement",
}
_YEAR = re.compile(r"(?i)[xy]?((?:1[6-9]|2[01])\d\d)( \[YR\d+\])?")


def series_name(name: str, labels: Iterable[tuple[str, str]]) -> str:
    listed = ",".join(f"{key}={value}" for key, value in sorted(labels) if value)
    return f"{name}{{{listed}}}" if listed else name


def is_line_protocol(lines: list[Line]) -> bool:
    texts = [text.strip() for _, text in lines[:20] if text and text.strip() and text[0] != "#"]
    points = [_POINT.fullmatch(text) for text in texts if len(text) < 10_000]
    return 2 * sum(bool(point and point["time"]) for point in points) > len(texts)


def from_line_protocol(lines: Iterable[Line], notes: list[str]) -> Iterator[Row]:
    """Fields of text are no readings. They are named in `notes`."""
    yield HEADER
    texts = dict[str, None]()
    for number, text in lines:
        if text is not None and (not text.strip() or text[0] == "#"):
            continue
        if not (point := _POINT.fullmatch((text or "").strip())) or not point["time"]:
            yield Row(number, [], "not a point of the line protocol with a time")
            continue
        tags = [(_unescaped(key), _unescaped(value)) for key, value in re.findall(_TAG, point[2])]
        for field, value in _FIELD.findall(point["fields"]):
            if value[0] == '"' and cells.kind(value := value[1:-1]) != cells.NUMBER:
                texts[_unescaped(field)] = None
                continue
            name = series_name(_unescaped(f"{point[1]}.{field}"), tags)
            value = _BOOLEANS.get(value.lower(), re.sub(r"(?<=\d)[iu]$", "", value))
            yield Row(number, [point["time"], name, value])
    notes += [f"fields of text left out: {listing(list(texts), 12)}"] * bool(texts)


def is_influx_table(sample: list[Row]) -> bool:
    return any({"_time", "_value", "_field"} <= set(row.cells) for row in sample[:5])


def from_influx_table(rows: Iterable[Row]) -> Iterator[Row]:
    """Each table of the answer may have a header of its own."""
    yield HEADER
    names: list[str] = []
    for row in rows:
        if "_time" in row.cells and "_value" in row.cells:
            names = row.cells
        elif row.fault or (
            any(row.cells) and row.cells[0][:1] != "#" and len(row.cells) != len(names)
        ):
            yield Row(row.line, [], row.fault or "its cells don't match the header")
        elif any(row.cells) and row.cells[0][:1] != "#":
            by_name = dict(zip(names, row.cells, strict=True))
            name = ".".join(filter(None, (by_name.get("_measurement"), by_name.get("_field"))))
            tags = [pair for pair in by_name.items() if pair[0] not in _INFLUX_OWN]
            value = _BOOLEANS.get(by_name["_value"], by_name["_value"])
            yield Row(row.line, [by_name["_time"], series_name(name or "value", tags), value])


def is_prometheus_response(document: object) -> bool:
    return find(document, "data.resultType") in ("matrix", "vector")


def from_prometheus_response(document: Any) -> Iterator[Row]:
    """It has no lines to speak of, so the points are numbered instead."""
    numbers = itertools.count(1)
    yield HEADER
    try:
        for found in document["data"]["result"]:
            labels = dict(found["metric"])
            name = series_name(str(labels.pop("__name__", "")), labels.items()) or "value"
            if "histograms" in found:
                yield Row(next(numbers), [], f"{name} is a histogram, which is not read")
            for time, value in found.get("values") or [found["value"]] * ("value" in found):
                yield Row(
                    next(numbers), [str(time), name.encode(errors="replace").decode(), str(value)]
                )
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise UserError(
            f"it is not a whole answer of Prometheus' query_range: {error!r:.99}"
        ) from None


def find_times_as_columns(sample: list[Row]) -> int | None:
    """The index of a header with labels and then years or dates, above labelled rows."""
    widest = max((len(row.cells) for row in sample[:20]), default=0) + 1
    for index, row in enumerate(sample[: max(HEAD_CELLS // widest, 6)][:20]):
        if len(times := _heading_times(row.cells)) < 5:
            continue
        below = [r.cells for r in sample[index + 1 : index + 6] if len(r.cells) > len(times)]
        labelled = below and all(cells.kind(line[0]) in (cells.TEXT, cells.EMPTY) for line in below)
        dated = any(cells.kind(cell) == cells.TIME for line in below for cell in line)
        if len(set(times.values())) == len(times) and labelled and not dated:
            return index if min(times) > 0 and cells.kind(row.cells[0]) != cells.NUMBER else None
    return None


def from_times_as_columns(rows: Iterable[Row], missing: list[str]) -> Iterator[Row]:
    """The header comes first. Labels that add nothing to tell rows apart stay out of the names."""
    header, *body = (row for row in rows if row.fault or any(row.cells))
    times, width = _heading_times(header.cells), len(header.cells)
    yield from (HEADER, *(row for row in body if row.fault))
    body = [row._replace(cells=row.cells + [""] * width) for row in body if not row.fault]
    body = [
        row for row in body if any(cells.kind(row.cells[c], missing) == cells.NUMBER for c in times)
    ]
    names = [()] * len(body)
    for column in (c for c in range(width) if c not in times):
        longer = [(*name, row.cells[column]) for name, row in zip(names, body, strict=True)]
        if len(set(longer)) > len(set(names)) or not column:
            names = longer  # type: ignore[assignment]
    for row, name in zip(body, names, strict=True):
        label = " / ".join(filter(None, name))
        yield from (
            Row(row.line, [time, label, row.cells[column]]) for column, time in times.items()
        )


def _heading_times(headings: list[str]) -> dict[int, str]:
    years = {c: match[1] for c, cell in enumerate(headings) if (match := _YEAR.fullmatch(cell))}
    if len(years) > 1 and max(map(int, years.values())) - min(map(int, years.values())) <= 10 * len(
        years
    ):
        return years
    return {c: cell for c, cell in enumerate(headings) if cells.kind(cell) == cells.TIME}


def _unescaped(text: str) -> str:
    return re.sub(r"\\([, =])", r"\1", text)
