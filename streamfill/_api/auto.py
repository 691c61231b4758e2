"""The model that needs no tuning."""

from collections.abc import Sequence
from typing import Any

from .._auto.core import AutoCore
from .._auto.explaining import explain
from .._series.options import ANOMALY_RATE, Bounds, Kinds, MaxFill, MinChange, Statistic
from .._time.cycles import Period, as_periods, is_duration
from .model import Model
from .parameters import listed


class Auto(Model):
    """The default model: several candidates, weighted for each series by their errors in such gaps.

    They are a random walk, an autoregression, a regression on the neighbours' levels, and
    smoothed levels with their seasons. A guard holds the answer near the last value until they
    have proved better.

    Parameters
    ----------
    period
        The length of a cycle in steps, or of several. By default the model looks for one.
        For `fill_many` on a frame with times, it may be a duration such as "1d".
    bounds
        `(low, high)` for every series, or a dict of them by series. Either may be None. Fills,
        forecasts and intervals stay within them, and nothing is learned from a reading outside.
    kinds
        "gauge", "count", "counter", "angle", "state" or "held", or a dict of them by series, in
        which "*" stands for the rest. By default a kind is found where it is plain.
    max_fill
        The longest gap to fill, in steps, or a dict of them by series. The rest stays empty.
    anomaly_rate
        The share of a series' ordinary values that `anomalies_one` may name.
    min_change
        A reading that is nearer than this to the expected one is no anomaly. Or a dict by series.
    statistic
        "median" aims at the least absolute error. "mean" gives expected values, which add up.
    rules
        Such as "total = a + b" or "low <= open", for fills and forecasts to keep to.

    Examples
    --------
    >>> import streamfill
    >>> model = streamfill.Auto(bounds=(0, None))
    >>> for t in range(500):
    ...     model.learn_one({"a": t % 7, "b": 2 * (t % 7)})
    >>> round(model.fill_one({"a": 3, "b": None})["b"], 1)
    6.0
    >>> model.explain()["periods"]
    [7.0]
    """

    _core: AutoCore

    def __init__(
        self,
        period: Period = None,
        bounds: Bounds = None,
        *,
        kinds: Kinds = None,
        max_fill: MaxFill = None,
        anomaly_rate: float = ANOMALY_RATE,
        statistic: Statistic = "median",
        rules: Sequence[str] | None = None,
        min_change: MinChange = None,
    ) -> None:
        self._core = AutoCore(
            as_periods(period),
            self._tell(kinds, bounds, max_fill, anomaly_rate, statistic, rules, min_change),
        )
        self._core.untimed = is_duration(period)
        self.period = listed(period)

    def explain(self) -> dict[str, Any]:
        """What the model has learned. Changes nothing.

        `periods` are the cycles in use. `fill_weights` and `forecast_weights` give each series'
        weights for the next step, which add up to 1: on its last value ("walk"), on its own past
        ("own"), and on the regressions on all series ("joint"). `correlation` is that of the
        series' one-step errors, in the order of `series`. `kinds` and `ignored` are as for
        every model.

        `baseline` says how each series does against its last value. `ratio` is the model's error
        over the last value's in a gap of a step or two, or between the readings of a `slow` series,
        and `trust` how far from the last value toward the model such a fill goes, from 0 to 1.
        `gaps` has the ratio by steps into a gap, and `blackouts` that with all series missing.
        """
        return super().explain() | explain(self._core)
