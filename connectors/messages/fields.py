"""Where a feed keeps its stream, its time and its values."""

import collections
import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import BaseModel, BeforeValidator

from streamfill._engine.declaring import setting
from streamfill._engine.settings import Fleet
from streamfill._types import Floats, Ints, Mask


def _several(value: object) -> list[str]:
    return [str(item) for item in value] if isinstance(value, list | tuple) else [str(value)]


Several = Annotated[list[str], BeforeValidator(_several)]


class Fields(BaseModel):
    """The names are those of columns, or of JSON keys."""

    time_field: Several = setting([], "The time's column or key; twice for a date and a time.")
    stream_field: Several = setting([], "Where the stream's name is; several are joined by /.")
    fleet: Fleet = setting(False, "The streams are like devices, which fill each other.")
    fleet_field: str | None = setting(None, "Or those that share this field's value are.")
    series_field: str | None = setting(None, "Where the series' name is, in the long form.")
    value_field: Several = setting([], "Where the values are.")
    values_field: str | None = setting(None, "The JSON object that holds the values by series.")
    feature: Several = setting([], "A regressor, which is used and not filled.")
    ignore: Several = setting(
        [], "A field that is not modelled. Only a wide table passes it through."
    )
    missing: Several = setting(
        [], "A value that means missing, such as -999, in all series or one.", "[NAME=]VALUE"
    )

    @property
    def fleets(self) -> bool | str:
        """As the engine's setting."""
        return self.fleet_field or self.fleet

    @property
    def site(self) -> str | None:
        """The field that names a tick's fleet."""
        return self.fleets if isinstance(self.fleets, str) else None


class Missing:
    """What stands for a missing value, in every series and in single ones.

    Unless it is `exact`, a code also matches what a 32-bit float makes of it.
    """

    def __init__(self, given: Sequence[str], *, exact: bool = False) -> None:
        self._texts: dict[str, list[str]] = collections.defaultdict(list)
        for name, _, text in (entry.rpartition("=") for entry in given):
            self._texts[name].append(text)
        self.names = set(self._texts) - {""}
        self._numbers = {
            name: set(filter(math.isfinite, map(_number, texts)))
            for name, texts in self._texts.items()
        }
        if not exact:
            for codes in self._numbers.values():
                codes.update(list(map(_in_32_bits, codes)))

    def texts(self, name: str | None = None) -> list[str]:
        """Those of one series, or of any."""
        return [
            text
            for series, texts in self._texts.items()
            if name is None or series in ("", name)
            for text in texts
        ]

    def is_code(self, name: str, value: float) -> bool:
        return value in self._numbers.get("", ()) or value in self._numbers.get(name, ())

    def find(self, values: Floats, series: Ints, names: Sequence[str]) -> Mask:
        """Which values are codes. `series` has the place in `names` of each."""
        found = np.isin(values, list(self._numbers.get("", ())))
        for place in (k for k, name in enumerate(names) if name in self.names):
            found |= (series == place) & np.isin(values, list(self._numbers[names[place]]))
        return found


def _in_32_bits(code: float) -> float:
    """Only if that keeps the code's digits. Or 99999999 would match 1e8, and 1e-50 zero."""
    with np.errstate(over="ignore"):
        narrow = float(np.float32(code))
    return narrow if any(float(f"{narrow:.{n}e}") == code for n in range(9)) else code


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
