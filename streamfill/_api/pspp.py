"""The filter with a partially specified prior and posterior."""

from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike

from .._dlm.components import Noise, frozen
from .._dlm.pspp_core import BySeries, PsppCore
from .._series.options import ANOMALY_RATE, Bounds, Kinds, MaxFill, MinChange, Statistic
from .._time.cycles import Period, as_periods, is_duration
from .model import Model
from .parameters import listed


class PSPP(Model):
    """Series with components of their own and correlated noise (Triantafyllopoulos and Harrison).

    Parameters
    ----------
    components
        `Level`, `Trend`, `Season`, `Regression` or `Matrices` objects, of which each series gets a
        copy; or a dict of them by series. By default, and for series that the dict lacks, a level
        that learns its own speed, and a coefficient on every regressor.
    period
        Adds to each series a `Season` of this many steps, or one for each of several periods.
    variance
        "matrix" learns the whole noise covariance V, and a component's `W` and `covariance` are in
        the data's units. "scalar" learns one number that multiplies them and `noise`.
    variance_discount
        The share of what is known about V that survives a step.
    noise
        The prior for V. By default it comes from the data, or from `W` where that is given.
    kronecker
        The paper's K_0, which adds the doubt about V to the states' covariance: a number, or a
        matrix over the lower triangle of V by columns. It needs `noise`, and fixes the series.
    kinds, bounds, max_fill
        As for `Auto`, but a series is a plain gauge unless it is named; the kind "auto" has it
        found. With `kinds` or `bounds`, spikes, sentinels and stuck sensors are not learned from.
    anomaly_rate
        The share of a series' ordinary values that `anomalies_one` may name.
    min_change
        A reading that is nearer than this to the expected one is no anomaly. Or a dict by series.
    statistic, rules
        "median" or "mean". They differ only for the kind "state", whose median is a state.

    Examples
    --------
    >>> import streamfill
    >>> from streamfill import Level, Season, Trend
    >>> model = streamfill.PSPP({"sales": [Trend(damping=1)], "heat": [Level(), Season(4)]})
    >>> for t in range(100):
    ...     model.learn_one({"sales": 2 * t, "heat": [5, 9, 7, 1][t % 4]})
    >>> {name: round(value, 1) for name, value in model.predict_one().items()}
    {'sales': 200.0, 'heat': 5.0}
    """

    _core: PsppCore

    def __init__(
        self,
        components: BySeries = None,
        period: Period = None,
        variance: Literal["matrix", "scalar"] = "matrix",
        variance_discount: float = 0.999,
        noise: Noise | None = None,
        kronecker: ArrayLike | None = None,
        *,
        kinds: Kinds = None,
        bounds: Bounds = None,
        max_fill: MaxFill = None,
        anomaly_rate: float = ANOMALY_RATE,
        statistic: Statistic = "median",
        rules: Sequence[str] | None = None,
        min_change: MinChange = None,
    ) -> None:
        options = self._tell(kinds, bounds, max_fill, anomaly_rate, statistic, rules, min_change)
        if variance not in ("matrix", "scalar"):
            raise ValueError(f"variance must be 'matrix' or 'scalar', got {variance!r}")
        self.components, self.period = listed(components), listed(period)
        self.variance, self.kronecker = variance, frozen(kronecker, "kronecker")
        self.variance_discount, self.noise = variance_discount, noise
        self._core = PsppCore(
            components,
            as_periods(period),
            variance,
            self.kronecker,
            variance_discount,
            noise,
            options,
        )
        self._core.untimed = is_duration(period)
