"""The matrix-variate DLM with a modified inverted Wishart prior."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from numpy.typing import ArrayLike

from .. import _checks
from .._dlm.components import Component, Noise, frozen
from .._dlm.miw_core import RULES, MiwCore
from .._dlm.structure import compose
from .._series.options import ANOMALY_RATE, Bounds, Kinds, MaxFill, MinChange, Statistic
from .._time.cycles import Period, as_periods, is_duration
from .model import Features, Model, Values
from .parameters import listed

if TYPE_CHECKING:
    from .._dlm.distributions import MIW, MatrixT


class MIWDLM(Model):
    """Series with the same components and correlated noise (Triantafyllopoulos).

    The covariance of the noise is learned in closed form, with degrees of freedom for each series.
    A component's `W` and `covariance` are multiples of it, and so have no units.

    Parameters
    ----------
    components
        `Level`, `Trend`, `Season`, `Regression` or `Matrices` objects. By default, a level that
        learns its own speed, and a coefficient on every regressor.
    period
        Adds a `Season` of this many steps, or one for each of several periods.
    partial
        The rule for a tick with gaps. "conditional" is exact given the current covariance, "paper"
        is equations 12 to 15, and "drop" ignores the whole tick.
    variance_discount
        The share of what is known about the covariance that survives a step.
    noise
        A prior for the covariance. By default it comes from the data.
    row_covariance
        The paper's V_t, between the rows of a step (see `learn_rows`). By default the identity.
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
    >>> model = streamfill.MIWDLM()
    >>> for t in range(200):
    ...     model.learn_one({"a": t % 7, "b": 2 * (t % 7)})
    >>> round(model.fill_one({"a": 4, "b": None})["b"], 1)
    8.0
    """

    _core: MiwCore

    def __init__(
        self,
        components: Component | Sequence[Component] | None = None,
        period: Period = None,
        partial: Literal["conditional", "paper", "drop"] = "conditional",
        variance_discount: float = 0.999,
        noise: Noise | None = None,
        row_covariance: ArrayLike | None = None,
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
        if partial not in RULES:
            raise ValueError(f"partial must be 'conditional', 'paper' or 'drop', got {partial!r}")
        self.components, self.period = listed(components), listed(period)
        self.partial, self.row_covariance = partial, frozen(row_covariance, "row_covariance")
        self.variance_discount, self.noise = variance_discount, noise
        composed = compose(components, as_periods(period))
        defaults = components is None and row_covariance is None
        self._core = MiwCore(
            composed, partial, self.row_covariance, variance_discount, noise, options, defaults
        )
        self._core.untimed = is_duration(period)

    def learn_rows(
        self, ys: Sequence[Values | float | None], xs: Sequence[Features] | None = None
    ) -> None:
        """Learn from a matrix observation: ticks `ys` of one step, with their regressors `xs`."""
        xs = self._by_row(len(ys), xs)
        rows = [_checks.tick(y, self._core.known) for y in ys]
        self._core.learn_rows(rows, [self._core.regressors(x) for x in xs])

    def predict_rows(self, rows: int = 1, xs: Sequence[Features] | None = None) -> "MatrixT":
        """The matrix-t forecast of the next step, `rows` by series (Proposition 4c).

        `xs` are the rows' regressors.
        It leaves out the extra doubt about series in a gap, which `predict_joint` includes.
        """
        from .._dlm.distributions import MatrixT

        posterior = self.covariance_posterior
        inputs = [self._core.regressors(x) for x in self._by_row(rows, xs)]
        return MatrixT(*self._core.predict_rows(inputs), posterior.S, posterior.N)

    @property
    def covariance_posterior(self) -> "MIW":
        """The distribution of the noise covariance, in the order of `series`."""
        from .._dlm.distributions import MIW

        dof = self._core.degrees_of_freedom()
        return MIW(self.covariance, dof)

    def _by_row(self, rows: int, xs: Sequence[Features] | None) -> Sequence[Features]:
        if rows < 1 or self._core.rows not in (1, rows):
            raise ValueError(f"a step has {self._core.rows} rows in this model, got {rows}")
        if xs is not None and len(xs) != rows:
            raise ValueError(f"xs has {len(xs)} entries for {rows} rows")
        return [None] * rows if xs is None else xs
