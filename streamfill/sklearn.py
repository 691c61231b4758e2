"""streamfill as a step of a scikit-learn pipeline."""

import copy
import warnings
from typing import Any, Self

import narwhals as nw
import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.impute import MissingIndicator
from sklearn.utils.validation import check_is_fitted, validate_data

from ._api.auto import Auto
from ._api.frames.backfill import backfill
from ._api.frames.keys import find_keys, stamps_of
from ._api.frames.stream_rows import find_streams
from ._numerics.gaps import interpolated
from ._series.options import Bounds, Kinds, MaxFill
from ._time.cycles import Period
from ._time.grid import Grid
from ._time.times import Time
from ._types import Floats

__all__ = ["Imputer"]

_CONTEXT = 2_500  # rows of `fit` that a repair goes on from


class Imputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Fills the gaps in rows that follow each other in time.

    `transform` takes its rows to follow those of `fit`, and changes nothing. So split with
    `TimeSeriesSplit`, and never shuffle. A pandas `DatetimeIndex` is the rows' time, and
    then the steps since the last of `fit` are a gap.

    Parameters
    ----------
    period
        The length of a cycle in rows, or with a time a duration such as "1d". By default one is
        looked for.
    causal
        Whether a fill uses only the past and its own row, as `Auto` does. Otherwise it is
        `backfill`'s, which is closer but lets the future into the features.
    kinds, bounds, max_fill
        As for `Auto`. Names are those of a frame's columns, or 0, 1, and so on.
    add_indicator
        Whether to add a column of 0 and 1 for each series that had a gap in `fit`.

    Notes
    -----
    The next step needs numbers. So the gap before a series' first value gets that value, and a
    series that has no value at all gets 0, with a warning. Only `max_fill` leaves NaN.

    Examples
    --------
    >>> from streamfill.sklearn import Imputer
    >>> Imputer(causal=False).fit_transform([[1.0], [2.0], [None], [4.0]]).round(1).tolist()
    [[1.0], [2.0], [3.0], [4.0]]
    """

    # For an imputer that was pickled without them.
    add_indicator = False
    _indicator: Any = None
    _end: tuple[Grid, Time] | None = None  # of the rows that were learned

    def __init__(
        self,
        period: Period = None,
        causal: bool = True,
        *,
        kinds: Kinds = None,
        bounds: Bounds = None,
        max_fill: MaxFill = None,
        add_indicator: bool = False,
    ) -> None:
        self.period, self.causal, self.add_indicator = period, causal, add_indicator
        self.kinds, self.bounds, self.max_fill = kinds, bounds, max_fill

    def fit(self, X: object, y: object = None) -> Self:
        """Learn from the rows `X`. `y` is ignored."""
        self._learn(self._start(X), filling=False)
        return self

    def partial_fit(self, X: object, y: object = None) -> Self:
        """Learn from rows `X` that follow those learned so far. `y` is ignored."""
        table = self._table(X, reset=False) if hasattr(self, "model_") else self._start(X)
        self._learn(table, filling=False)
        return self

    def fit_transform(self, X: object, y: object = None) -> Floats:
        """Learn from `X`, and give the fills that were made on the way. `y` is ignored."""
        return self._learn(self._start(X), filling=True)

    def transform(self, X: object) -> Floats:
        """Fill rows `X` that follow those of `fit`."""
        check_is_fitted(self)
        table = self._table(X, reset=False)
        if self.model_ is not None:
            return self._completed(self._filled(copy.deepcopy(self.model_), table), table)
        return self._completed(self._repaired(_joined(self.context_, table))[-len(table) :], table)

    def get_feature_names_out(self, input_features: object = None) -> Any:
        """Those of `fit`, or `input_features`, and then those of any indicators."""
        names = super().get_feature_names_out(input_features)
        if self._indicator is None:
            return names
        return np.r_[names, self._indicator.get_feature_names_out(names)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _start(self, X: object) -> Any:
        table = self._table(X, reset=True)
        options: Any = {"kinds": self.kinds, "bounds": self.bounds, "max_fill": self.max_fill}
        self.model_ = Auto(self.period, **options) if self.causal else None
        self.context_: Any = None
        self.begun_, self._end = np.zeros(table.shape[1], bool), None
        indicator = MissingIndicator(error_on_new=False).set_output(transform="default")
        self._indicator = indicator.fit(np.asarray(table)) if self.add_indicator else None
        return table

    def _learn(self, table: Any, *, filling: bool) -> Floats:
        if self.model_ is not None:
            fills = self._filled(self.model_, table)
            self._note_end(table)
        else:
            fills = self._repaired(table) if filling else table
            joined = table if self.context_ is None else _joined(self.context_, table)
            self.context_ = joined[-_CONTEXT:]
        completed = self._completed(fills, table)
        self.begun_ = self.begun_ | ~np.isnan(np.asarray(table)).all(axis=0)
        return completed

    def _filled(self, model: Auto, table: Any) -> Any:
        if self._end and (times := _times(table)):
            grid, last = self._end
            model.skip(max(grid.locate(times[0])[0] - grid.locate(last)[0] - 1, 0))
        return model.fill_many(table)

    def _note_end(self, table: Any) -> None:
        if times := _times(table):
            with warnings.catch_warnings(action="ignore"):  # as `fill_many` has given them
                streams = find_streams(find_keys(table, None, None), len(table))
            grid = self._end[0] if self._end else streams[0].grid
            self._end = (grid, times[1]) if grid else None

    def _repaired(self, table: Any) -> Floats:
        options: Any = {"kinds": self.kinds, "bounds": self.bounds, "max_fill": self.max_fill}
        return np.asarray(backfill(table, period=self.period, **options).mean)

    def _completed(self, fills: Any, table: Any) -> Floats:
        filled, values = np.array(fills, float), np.asarray(table)
        early = np.isnan(filled) & ~self.begun_ & ((~np.isnan(values)).cumsum(axis=0) == 0)
        filled = np.where(early, interpolated(values), filled)
        return np.c_[filled, self._indicator.transform(values)] if self._indicator else filled

    def _table(self, X: object, *, reset: bool) -> Any:
        """The checked numbers, with their names and their time if they have those."""
        values = validate_data(self, X, reset=reset, dtype=float, ensure_all_finite="allow-nan")
        frame = nw.from_native(X, eager_only=True, pass_through=True)
        if not isinstance(frame, nw.DataFrame):
            return values
        names = getattr(self, "feature_names_in_", range(values.shape[1]))
        if (index := nw.maybe_get_index(frame)) is not None:
            return frame.to_native().__class__(values, index, list(names))
        return nw.from_numpy(
            values, list(map(str, names)), backend=frame.implementation
        ).to_native()


def _times(table: Any) -> tuple[Time, Time] | None:
    """The first and the last, if each row has a time."""
    keys = find_keys(table, None, None)
    if keys.time is None or keys.by or keys.time.null_count():
        return None
    stamps = stamps_of(keys.time)
    return stamps[int(stamps.moments.argmin())], stamps[int(stamps.moments.argmax())]


def _joined(earlier: Any, later: Any) -> Any:
    """Times count only if the later rows do come later."""
    frames = [
        nw.from_native(table, eager_only=True, pass_through=True) for table in (earlier, later)
    ]
    if type(earlier) is not type(later) or not isinstance(frames[0], nw.DataFrame):
        return np.vstack([earlier, later])
    joined = nw.concat(frames).to_native()
    timed = (
        hasattr(joined, "index") and joined.index.is_monotonic_increasing and joined.index.is_unique
    )
    return joined if timed or not hasattr(joined, "index") else joined.reset_index(drop=True)
