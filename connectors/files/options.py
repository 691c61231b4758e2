"""What a file can't always say for itself."""

import re
import zoneinfo
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel

from streamfill._engine.declaring import setting

from ..messages.fields import Fields


def _zone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError("expected a zone such as Europe/Berlin or UTC") from None
    return name


def _format(form: str) -> str:
    try:
        datetime.strptime("", form)
    except (ValueError, re.error) as error:
        if "%" in form and "does not match" in str(error):
            return form
    raise ValueError("expected a format of strptime's, such as %d.%m.%Y %H:%M, with no part twice")


class Dialect(BaseModel):
    layout: Literal["wide", "long", "days"] | None = setting(
        None, "A column for each series, a row for each value, or a row for each day."
    )
    separator: str | None = setting(None, "The separator between cells.", "CHAR")
    decimal: Literal[".", ","] | None = setting(None, "The decimal mark.")
    encoding: str | None = setting(None, "Such as utf-8 or cp1250.")
    day_first: bool | None = setting(
        None, "How to read 01/02/2026.", flag="--day-first/--month-first"
    )
    time_format: Annotated[str, AfterValidator(_format)] | None = setting(
        None, "Any other spelling of the times, such as '%d|%m|%Y %Hh'.", "FORMAT"
    )
    timezone: Annotated[str, AfterValidator(_zone)] | None = setting(
        None, "The zone of times that have none, such as Europe/Berlin.", "ZONE"
    )
    sheet: str | None = setting(
        None, "The sheet of a workbook, the file in a zip archive, or the path of a table in JSON."
    )


class Reading(Fields, Dialect):
    """All that a reader of files is told."""


class Writing(BaseModel):
    format: Literal["csv", "jsonl", "parquet", "xlsx"] | None = setting(
        None, "The output's, if its name doesn't say."
    )
    marks: bool = setting(False, "Beside each series of a table, NAME_filled with 0 or 1.")
    intervals: bool = setting(False, "Beside each series of a table, NAME_lower and NAME_upper.")
    keep_dialect: bool = setting(
        False, "Write with the input's encoding, separator, decimal mark and dates."
    )
    audit: Path | None = setting(
        None, "List each reading that did not come out as it came.", "FILE.csv"
    )
