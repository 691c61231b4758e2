"""Where a feed keeps its stream, its time and its values."""

from typing import Annotated

from pydantic import BaseModel, BeforeValidator

from streamfill._engine.declaring import setting


def _several(value: object) -> list[str]:
    return [str(item) for item in value] if isinstance(value, list | tuple) else [str(value)]


Several = Annotated[list[str], BeforeValidator(_several)]


class Fields(BaseModel):
    """The names are those of columns, or of JSON keys."""

    time_field: Several = setting([], "The time's column or key; twice for a date and a time.")
    stream_field: str | None = setting(None, "Where the stream's name is. Each has its own model.")
    series_field: str | None = setting(None, "Where the series' name is, in the long form.")
    value_field: Several = setting([], "Where the values are.")
    values_field: str | None = setting(None, "The JSON object that holds the values by series.")
    feature: Several = setting([], "A regressor, which is used and not filled.")
    missing: Several = setting([], "A value that means missing, such as -999.", "VALUE")
