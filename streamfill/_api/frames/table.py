"""Arrays and data frames as float matrices, and back as the kind that they came in."""

import importlib.util
import warnings
from collections.abc import Container, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import narwhals as nw
import numpy as np

from ..._types import LARGEST_VALUE, Array, Floats, Key, Name


class Table:
    """The numeric columns of an array, or of a pandas or polars frame or series.

    An array's columns are named 0, 1, ... Other columns of a frame, and its index, pass through.
    """

    def __init__(self, table: object, passed: Iterable[Name] = (), x: Sequence[Name] = ()) -> None:
        """The columns that are `passed` pass through too, and so do the regressors, `x`."""
        self.features = list[Name](dict.fromkeys([x] if isinstance(x, str) else x))
        native = nw.from_native(table, eager_only=True, allow_series=True, pass_through=True)
        self._frame: nw.DataFrame[Any] | None = None
        self.label: Any = None  # the name of a lone series
        self.flat = isinstance(native, nw.Series)
        self.names: list[Name]
        if isinstance(native, nw.Series):
            self.label = native.name
            native = native.alias("y").to_frame()
        if isinstance(native, nw.DataFrame):
            self._frame = native
            self.inputs = regressor_columns(native, self.features, "the table")
            self.names, self.values = _from_frame(native, [*passed, *self.features])
        elif self.features:
            raise ValueError("x names columns, so it needs a data frame")
        else:
            self.values = _from_array(table)
            self.flat = self.values.ndim == 1
            if self.flat:
                self.values = self.values[:, None]
            self.names, self.inputs = list(range(self.values.shape[1])), self.values[:, :0]
        self._check_range()

    @property
    def named(self) -> bool:
        return self._frame is not None

    @property
    def backend(self) -> Any:
        """The library of the frames that are made from it."""
        if self._frame is not None:
            return self._frame.implementation
        return "pandas" if importlib.util.find_spec("pandas") else "pyarrow"

    def like(self, values: Array) -> Any:
        """A table of the original kind, with these values in its numeric columns."""
        if self._frame is None:
            return values[:, 0].copy() if self.flat else values.copy()
        changed = [
            new_column(name, column, self._frame.implementation)
            for name, column, before in zip(self.names, values.T, self.values.T, strict=True)
            if column.dtype != before.dtype or not np.array_equal(column, before)
        ]
        frame = self._frame.with_columns(*changed) if changed else self._frame.clone()
        return (frame["y"].alias(self.label) if self.flat else frame).to_native()

    def _check_range(self) -> None:
        wild = np.abs(self.values) > LARGEST_VALUE
        if wild.any():
            row, column = np.argwhere(wild)[0]
            raise ValueError(
                f"column {self.names[column]!r} has {self.values[row, column]} in row {row}; "
                f"values must be finite and within ±{LARGEST_VALUE:g}"
            )


def warn_of_empty(names: Iterable[Name]) -> None:
    if listed := ", ".join(map(repr, names)):
        warnings.warn(f"no value was observed in {listed}, so it stays empty", stacklevel=3)


def regressor_columns(table: object, names: Sequence[Name], noun: str) -> Floats:
    """[rows, names] of a frame, which an error calls `noun`. True and false are 1 and 0."""
    frame: Any = nw.from_native(table, eager_only=True, allow_series=True)
    values = np.empty((len(frame), len(names)))
    for k, name in enumerate(names):
        if name not in (known := getattr(frame, "columns", ())):
            raise ValueError(f"x names {name!r}, but {noun} has only {str(known)[:500]}")
        column = frame.get_column(name)
        numbers = _numbers(column.cast(nw.Float64) if column.dtype == nw.Boolean else column)
        if numbers is None or (np.abs(numbers) > LARGEST_VALUE).any():
            raise ValueError(f"regressor {name!r} of {noun} must hold finite numbers")
        values[:, k] = numbers
    return values


def new_column(name: Key, values: Array, backend: Any) -> nw.Series[Any]:
    column = nw.new_series(name, np.ascontiguousarray(values), backend=backend)
    return column if values.dtype.kind != "f" else column.fill_nan(None)


def _from_frame(frame: nw.DataFrame[Any], passed: Container[Name]) -> tuple[list[Name], Floats]:
    found = ((c.name, _numbers(c)) for c in frame.iter_columns() if c.name not in passed)
    columns = {name: numbers for name, numbers in found if numbers is not None}
    if not columns and len(frame):
        raise ValueError("the table has no numeric column")
    values = np.array(list(columns.values())).reshape(len(columns), len(frame))
    return list(columns), np.ascontiguousarray(values.T, float)


def _numbers(column: nw.Series[Any]) -> Floats | None:
    """None for a column that passes through. pandas may keep numbers as objects."""
    if column.dtype.is_numeric():
        return np.asarray(column.cast(nw.Float64).to_numpy(), float)
    if not len(column) or (column.dtype != nw.Object and column.null_count() < len(column)):
        return None
    present, numbers = ~column.is_null().to_numpy().astype(bool), np.full(len(column), np.nan)
    cells = column.drop_nulls().to_list()
    if not all(isinstance(cell, Real | Decimal) and not isinstance(cell, bool) for cell in cells):
        return None
    numbers[present] = cells
    return numbers


def _from_array(table: object) -> Floats:
    try:
        array = np.asarray(table)
        if isinstance(table, np.ma.MaskedArray) and array.dtype.kind in "biufO":
            array = np.where(table.mask, np.nan, array)
        if array.dtype.kind not in "biufO" or (
            array.dtype.kind == "O" and any(isinstance(cell, str) for cell in array.flat)
        ):
            raise TypeError("it holds text or other values that are not numbers")
        values: Floats = np.ascontiguousarray(array.astype(float))
    except (TypeError, ValueError) as error:
        raise ValueError(f"expected a data frame or an array of numbers: {error}") from None
    if array.ndim not in (1, 2):
        raise ValueError(f"expected a table of rows by series, got {array.ndim} dimensions")
    return values
