"""What MIWDLM and PSPP share: building the kernels' state, and keeping it as series change."""

import abc
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._core.core import Core, new_buffers, unchanged
from .._jit import pin
from .._series.buffers import LEARN
from .._series.layer import lengthen_gaps
from .._series.options import SeriesOptions
from .._state import container
from .._state.carrying import carry_by
from .._types import Floats, Name, Part
from . import steps as kernels
from .components import Component, Noise, Regression
from .state import VAGUE, Belief, Dlm, Scratch, Structure
from .structure import Key, Layout

MAX_STATES = 2_000  # a tick costs the square of this, times the series
EXACT_SKIP = 64  # steps of a silence that are filtered one by one

_CORRELATION_WEIGHT = 4.0  # the prior of no correlation is worth this many steps
_GAIN_WEIGHT = 10.0
_BY_SERIES = ("origin", "scale", "dof", "age", "gain", "gain_age", "last_error")
_BY_FEATURE = ("feature_value", "feature_origin", "feature_scale")


class DlmCore(Core[Dlm]):
    _step = staticmethod(kernels.step)
    _run = staticmethod(kernels.run)

    def __init__(
        self,
        components: Iterable[Component],
        variance_discount: float,
        noise: Noise | None,
        options: SeriesOptions,
    ) -> None:
        super().__init__(options)
        if not 0.0 < variance_discount <= 1.0:
            raise ValueError(
                f"variance_discount must be above 0 and at most 1, got {variance_discount!r}"
            )
        if noise is not None and not isinstance(noise, Noise):
            raise TypeError("noise must be a streamfill.Noise, which names its series")
        self._variance_discount, self._noise = variance_discount, noise
        self._regressions = [c for c in components if isinstance(c, Regression)]
        self._keys: list[Key] = []
        named = [name for c in self._regressions for name in c.features or ()]
        self.admit(list(noise.series if noise else ()), named)

    @abc.abstractmethod
    def _lay_out(self, series: Sequence[Name], features: Sequence[Name]) -> Layout: ...

    @abc.abstractmethod
    def _prior(self, layout: Layout) -> tuple[Structure, Belief]:
        """The model one step before its first tick."""

    @abc.abstractmethod
    def _carry_companions(self, state: Dlm, layout: Layout) -> None:
        """Carry over `complete` and `shared`, whose shapes differ between the two models."""

    def uses(self, feature: Name) -> bool:
        return any(c.features is None or feature in c.features for c in self._regressions)

    def _check_size(self, series: list[Name], features: list[Name]) -> None:
        too_many = len(series) > MAX_STATES or len(features) > MAX_STATES
        if too_many or self._lay_out(series, features).size > MAX_STATES:
            raise ValueError(
                f"{len(series):,} series with {len(features):,} regressors are too many for "
                f"{self.kind}, whose limit is {MAX_STATES:,} states in all"
            )

    def _rebuild(self, series: list[Name], features: list[Name]) -> Dlm:
        layout = self._lay_out(series, features)
        structure, belief = self._prior(layout)
        layer = self._new_layer(series, asked=True)
        buffers = new_buffers(len(series), len(features), screened=layer.options.active)
        state = Dlm(structure, belief, _scratch(len(series), structure, belief), buffers, layer)
        old = self._state.belief if self.series else None
        if old:
            for name in (*_BY_SERIES, "noise"):
                carry_by(getattr(belief, name), series, getattr(old, name), self.series)
            for name in _BY_FEATURE:
                carry_by(getattr(belief, name), features, getattr(old, name), self.features)
            belief.multiplier[:] = old.multiplier
        self._step(pin(state), kernels.START, 0, 0, 0)
        if old:
            carry_by(belief.mean, layout.keys, old.mean, self._keys)
            carry_by(belief.covariance, layout.keys, old.covariance, self._keys)
            self._carry_companions(state, layout)
        self._keys = layout.keys
        return state

    def _structure(self, layout: Layout, rule: int, rows: int = 1, **special: Any) -> Structure:
        starts, columns, transition = layout.transition()
        design_starts, design_columns, design, design_features = layout.design(rows)
        empty = np.empty((0, 0))
        return Structure(
            rule=rule,
            block=0,
            variance_discount=float(self._variance_discount),
            row_variance=1.0,
            scale_from_data=self._noise is None,
            static=bool(
                np.array_equal(starts, np.arange(layout.size + 1))
                and np.array_equal(columns, starts[:-1])
                and np.all(transition == 1.0)
            ),
            transition_starts=starts,
            transition_columns=columns,
            transition=transition,
            design_starts=design_starts,
            design_columns=design_columns,
            design=design,
            design_features=design_features,
            owner=layout.owners(),
            role=layout.roles(),
            drift=layout.drifts(),
            inflation=layout.vector("discount", 1.0) ** -0.5,
            ceiling=np.full(layout.size, 100 * VAGUE),
            evolution=empty,
            kronecker=empty,
            adaptive=layout.adaptive(),
        )._replace(**special)

    def _belief(self, layout: Layout, structure: Structure, **special: Any) -> Belief:
        """A belief that takes its scales from the data, but for the series that `noise` names."""
        p, k, empty = len(layout.series), len(layout.features), np.empty((0, 0))
        anchored = layout.anchored()
        # Regressors are standardised, unless a component was given numbers in their units.
        raw = any(v is not None for c in self._regressions for v in (c.W, c.mean, c.covariance))
        belief = Belief(
            mean=layout.vector("mean", 0.0),
            covariance=np.zeros((layout.size, layout.size)),
            complete=empty,
            shared=empty,
            noise=np.eye(p),
            multiplier=np.ones(1),
            origin=np.where(anchored, np.nan, 0.0),
            scale=np.zeros(p),
            dof=-np.bincount(structure.owner, minlength=p).astype(float),
            age=np.full(p, _CORRELATION_WEIGHT),
            gain=np.where(structure.adaptive, 0.5, 0.0),
            gain_age=np.full(p, _GAIN_WEIGHT),
            last_error=np.zeros(p),
            feature_value=np.full(k, np.nan),
            feature_origin=np.full(k, np.nan if all(anchored) and not raw else 0.0),
            feature_scale=np.full(k, 1.0 if raw else 0.0),
        )._replace(**special)
        if self._noise:
            # A series that was dropped and comes back starts like any other newcomer.
            named: list[Name] = list(self._noise.series)
            if self.series:
                named = [name if name in self.known else object() for name in named]
            weight = np.broadcast_to(self._noise.weight, len(named))
            carry_by(belief.noise, layout.series, np.array(self._noise.covariance), named)
            carry_by(belief.dof, layout.series, weight, named)
            carry_by(belief.age, layout.series, weight, named)
            carry_by(belief.scale, layout.series, np.ones(len(named)), named)
        return belief

    def _own_parts(self) -> Iterator[Part]:
        yield from ((name, array, ...) for name, array in self._state.belief._asdict().items())

    def _fill_state(self, arrays: container.Arrays) -> None:
        super()._fill_state(arrays)
        self._state.scratch.filtered[...] = self._state.belief.shared

    def noise_covariance(self) -> Floats:
        return self._in_data_units(self._state.belief.noise)

    def forecast_covariance(self) -> Floats:
        return self._in_data_units(self._state.scratch.spread)

    def _in_data_units(self, matrix: Floats) -> Floats:
        belief = self._state.belief
        scaled: Floats = belief.multiplier * np.outer(belief.scale, belief.scale) * matrix
        return scaled

    def _forecast(self, state: Dlm, inputs: Floats, path: Floats) -> None:
        """The filter's own forecast is what it says in so many empty steps."""
        empty = np.full((len(path), len(self.series)), np.nan)
        state.buffers.memo[0] = 0.0
        with unchanged([*state.belief, *state.layer.learned, state.scratch.filtered]):
            self._run(state, empty, inputs, np.empty((len(path), 0, len(self.series))), path)

    def skip(self, steps: int) -> None:
        """Filter the start of the silence. For the rest, turn the cycles and add their variance."""
        belief = self._state.belief
        self.load({}, {})
        before = belief.covariance.diagonal().copy()
        for _ in range(min(steps, EXACT_SKIP)):
            self._step(self._state, LEARN, 0, 0, 0)
        if (rest := steps - EXACT_SKIP) > 0:
            lengthen_gaps(self._state.layer, rest)
            self._lay_out(self.series, self.features).turn(belief.mean, rest)
            growth = np.maximum(belief.covariance.diagonal() - before, 0.0) / EXACT_SKIP
            vague = self._state.structure.ceiling / 100
            belief.covariance[np.diag_indices(len(before))] += np.minimum(growth * rest, vague)

    def turn_days(self, steps: float, day: float) -> None:
        self._state.buffers.memo[0] = 0.0
        self._lay_out(self.series, self.features).turn_days(self._state.belief.mean, steps, day)


def _scratch(p: int, structure: Structure, belief: Belief) -> Scratch:
    n = belief.mean.size
    return Scratch(
        loading=np.zeros(structure.design_columns.size),
        predicted=np.zeros(p),
        error=np.zeros(p),
        unit=np.zeros(p),
        places=np.arange(p, dtype=np.int64),
        observed=np.zeros(p, np.int64),
        seen=np.zeros(1, np.int64),
        reach=np.zeros(p),
        weight=np.zeros(p),
        amplitude=np.zeros(n),
        cross=np.zeros((p, n)),
        spread=np.zeros((p, p)),
        target=np.zeros((p, p)),
        panel=np.zeros((p, 4 * p + n + 1)),
        square=np.zeros((max(n, p), max(n, p))),
        filtered=belief.shared.copy(),
        share=np.zeros(1),
    )
