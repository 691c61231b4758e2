"""The cells of a column as numbers."""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamfill._types import LARGEST_VALUE, Floats

from .. import cells
from ..cells import Arrow

_PLAIN = r"^-?(\d+(D\d*)?|D\d+)([eE][-+]?\d+)?$"


class Parsed(NamedTuple):
    values: Floats  # NaN for a cell that is missing or bad
    plain: Arrow  # their text, with a decimal point and no other marks
    faults: dict[int, str]  # by row


class Numbers:
    """Reads one column. A series keeps to one unit, since 900 W is not more than 1.2 kW."""

    def __init__(self, name: str, decimal: str, missing: Sequence[str], unit: str | None) -> None:
        self._name, self.decimal, self._missing = name, decimal, frozenset(missing)
        self.units: dict[str, str] = {} if unit is None else {"": unit}  # by key of a long table

    def read(self, column: Arrow, keys: Arrow = None) -> Parsed:
        present = pc.greater(pc.binary_length(column), 0)
        if self.decimal == ".":
            with contextlib.suppress(pa.ArrowInvalid):
                values = pc.if_else(present, column, None).cast(pa.float64()).to_numpy(False)
                return self._in_range(Parsed(values, column, {}))
        simple = pc.match_substring_regex(column, _PLAIN.replace("D", f"[{self.decimal}]"))
        plain, odd = pc.replace_substring(column, ",", "."), pc.and_not(present, simple)
        rows, faults, texts = np.flatnonzero(odd.to_numpy(False)), dict[int, str](), []
        owners = [""] * len(rows) if keys is None else keys.take(rows).to_pylist()
        for row, cell, key in zip(
            rows.tolist(), column.take(rows).to_pylist(), owners, strict=True
        ):
            try:
                texts.append(self._plain(cell, key))
            except ValueError as error:
                texts.append(None)
                faults[row] = f"{key or self._name} is {cell[:40]!r}, {error}"
        plain = pc.replace_with_mask(
            pc.if_else(present, plain, None), odd, pa.array(texts, pa.string())
        )
        return self._in_range(Parsed(plain.cast(pa.float64()).to_numpy(False), plain, faults))

    def _plain(self, cell: str, key: str) -> str | None:
        if cell in self._missing or cell.lower() in cells.MISSING:
            return None
        number, unit = cells.split_unit(cell)
        if (plain := cells.plain(number, self.decimal)) is None:
            hint = " (--missing names a word for a gap)" * (not any(map(str.isdigit, cell)))
            raise ValueError(f"which is not a number{hint}")
        if unit.strip() and self.units.setdefault(key, unit).strip() != unit.strip():
            raise ValueError(f"and its other values are in {self.units[key].strip()}")
        return plain

    def _in_range(self, parsed: Parsed) -> Parsed:
        wild = np.abs(parsed.values) > LARGEST_VALUE
        for row in np.flatnonzero(wild).tolist():
            cell = parsed.plain[row].as_py()[:40]
            parsed.faults[row] = f"{self._name} is {cell}, which is not within ±{LARGEST_VALUE:g}"
        return parsed._replace(values=np.where(wild, math.nan, parsed.values))
