"""What MIWDLM and PSPP share: building the kernels' state, and keeping it as series change."""

import abc
import copy
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .._core.answers import LEVEL
from .._core.core import EXACT_SKIP, NO_BLOCK, Core, Parts, new_buffers, silent_rows
from .._jit import pin, with_fields
from .._series.buffers import RUN, Block
from .._series.options import SeriesOptions
from .._state import container, schema
from .._state.carrying import carry_by
from .._types import Floats, Json, Name
from . import steps as kernels
from .components import Component, Noise, Regression, Season
from .defaults import for_real_series
from .state import DROP, PAPER, VAGUE, Belief, Dlm, Scratch, Structure
from .structure import Layout

MAX_STATES = 2_000  # a tick costs the square of this, times the series


class DlmCore(Core[Dlm]):
    _step = staticmethod(kernels.step)
    _twin: tuple[Dlm, Dlm] | None = None  # a state, and one of its shape to forecast in
    defaults = False  # whether it was told only periods, and not by a release that had none
    _PINNED = (*Core._PINNED, "_twin")  # noqa: SLF001

    def __init__(
        self,
        components: Iterable[Component],
        variance_discount: float,
        noise: Noise | None,
        options: SeriesOptions,
        defaults: bool,
    ) -> None:
        super().__init__(options)
        self.defaults = defaults and noise is None
        if not 0.0 < variance_discount <= 1.0:
            raise ValueError(
                f"variance_discount must be above 0 and at most 1, got {variance_discount!r}"
            )
        if noise is not None and not isinstance(noise, Noise):
            raise TypeError("noise must be a streamfill.Noise, which names its series")
        self._variance_discount, self._noise = variance_discount, noise
        self._regressions = [c for c in components if isinstance(c, Regression)]
        self._axes: schema.Axes = {}
        named = [name for c in self._regressions for name in c.features or ()]
        self.admit(list(noise.series if noise else ()), named)

    @abc.abstractmethod
    def _lay_out(self, series: Sequence[Name], features: Sequence[Name]) -> Layout: ...

    @abc.abstractmethod
    def _prior(self, layout: Layout) -> tuple[Structure, Belief]:
        """The model one step before its first tick."""

    @abc.abstractmethod
    def _welcome(self, state: Dlm, layout: Layout) -> None:
        """Finish the prior of new states, once what was known has been carried over."""

    def uses(self, feature: Name) -> bool:
        return any(c.features is None or feature in c.features for c in self._regressions)

    def _check_size(self, series: list[Name], features: list[Name]) -> None:
        too_many = len(series) > MAX_STATES or len(features) > MAX_STATES
        if too_many or self._lay_out(series, features).size > MAX_STATES:
            raise ValueError(
                f"{len(series):,} series with {len(features):,} regressors are too many for "
                f"{self.kind}, whose limit is {MAX_STATES:,} states in all"
            )

    def _rebuild(self, series: list[Name], features: list[Name]) -> Json:
        layout = self._lay_out(series, features)
        structure, belief = self._prior(layout)
        roles = [key[1:] for key in layout.keys[: structure.block]]
        axes = _axes_of(layout) | {
            "role": roles,
            "complete": (roles or layout.keys) if belief.complete.size else [],
            "entry": range(structure.design_columns.size),
        }
        layer = self._new_layer(series, asked=True)
        buffers = new_buffers(len(series), len(features), screened=layer.options.active)
        state = Dlm(structure, belief, schema.build(Scratch, axes), buffers, layer)
        state.scratch.filtered[...] = belief.shared
        # The prior's first evolution needs the noise that is known, and must move no known state.
        if self.series:
            stateless = {**self._axes, "state": [], "complete": [], "role": []}
            schema.carry(belief, axes, [(self._state.belief, stateless)])
        self._step(pin(state), NO_BLOCK, kernels.START, 0, 0)
        if self.series:
            schema.carry(belief, axes, [(self._state.belief, self._axes)])
            self._welcome(state, layout)
        return {"_state": state, "_axes": axes}

    def _structure(self, layout: Layout, rule: int, rows: int = 1, **special: Any) -> Structure:
        starts, columns, transition = layout.transition()
        design_starts, design_columns, design, design_features = layout.design(rows)
        empty, components = np.empty((0, 0)), (part.component for part in layout.parts)
        return Structure(
            rule=rule,
            block=0,
            variance_discount=float(self._variance_discount),
            row_variance=1.0,
            scale_from_data=self._noise is None,
            robust=self.defaults and rule not in (PAPER, DROP),
            period=next((float(c.period) for c in components if isinstance(c, Season)), 0.0),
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
        anchored = layout.anchored()
        # Regressors are standardised, unless a component was given numbers in their units.
        raw = any(v is not None for c in self._regressions for v in (c.W, c.mean, c.covariance))
        belief = schema.build(Belief, _axes_of(layout), **special)
        belief.mean[:], belief.origin[:] = layout.vector("mean", 0.0), np.where(anchored, np.nan, 0)
        belief.dof[:] = -np.bincount(structure.owner, minlength=len(layout.series))
        belief.gain[:] = np.where(structure.adaptive, 0.5, 0.0)
        belief.feature_origin[:] = np.nan if all(anchored) and not raw else 0.0
        belief.feature_scale[:] = raw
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

    def _plan_to_save(self) -> Json | None:
        return {"defaults": True} if self.defaults else None

    def _adopt(self, header: Json) -> None:
        self.defaults &= bool(header.get("plan") or not header["series"])

    def _chosen(self, components: list[Component]) -> list[Component]:
        return for_real_series(components) if self.defaults else components

    def _own_parts(self) -> Parts:
        return {"": (self._state.belief, self._axes)}

    def _width(self) -> int:
        return 1 + len(self.series) * self._state.belief.covariance.size // 5000

    def _fill_state(self, then: schema.Axes, arrays: container.Arrays) -> None:
        super()._fill_state(then, arrays)
        self._state.scratch.filtered[...] = self._state.belief.shared

    def noise_covariance(self) -> Floats:
        return self._in_data_units(self._state.belief.noise)

    def forecast_covariance(self) -> Floats:
        return self._in_data_units(self._state.scratch.innovation_cov)

    def _in_data_units(self, matrix: Floats) -> Floats:
        belief = self._state.belief
        scaled: Floats = belief.multiplier * np.outer(belief.scale, belief.scale) * matrix
        return scaled

    def _forecast(self, state: Dlm, inputs: Floats, path: Floats) -> None:
        """The filter's own forecast is what a copy of it says in so many empty steps."""
        if not self._twin or self._twin[0] is not state:
            belief, scratch, layer = copy.deepcopy((state.belief, state.scratch, state.layer))
            self._twin = state, with_fields(state, belief=belief, scratch=scratch, layer=layer)
        twin = self._twin[1]
        twin.scratch.filtered[...] = state.scratch.filtered
        for copied, source in (
            (twin.belief, state.belief),
            (twin.layer.learned, state.layer.learned),
        ):
            for target, array in zip(copied, source, strict=True):
                target[...] = array
        self._in_turns(
            lambda: twin, RUN, [*silent_rows(len(path), self)[:1], inputs, path[:, :0], path]
        )

    def skip(self, steps: int) -> None:
        """Filter the start of the silence. For the rest, turn the cycles and add their variance."""
        belief, rest = self._state.belief, max(steps - EXACT_SKIP, 0)
        before = belief.covariance.diagonal().copy()
        self.run_rows(LEVEL, *silent_rows(steps - rest, self))
        if rest:
            self._step(
                self._state, pin(Block(*silent_rows(0, self), 0, min(rest, 2**62))), RUN, 0, 0
            )
            self._turn(lambda layout, mean: layout.turn(mean, rest))
            growth = np.maximum(belief.covariance.diagonal() - before, 0.0) / EXACT_SKIP
            vague = self._state.structure.ceiling / 100
            belief.covariance[np.diag_indices(len(before))] += np.minimum(growth * rest, vague)

    def turn_days(self, steps: float, day: float) -> None:
        self._turn(lambda layout, mean: layout.turn_days(mean, steps, day))

    def _turn(self, turn: Callable[[Layout, Floats], None]) -> None:
        turn(self._lay_out(self.series, self.features), mean := self._state.belief.mean.copy())
        self._state.buffers.memo[0] = 0.0
        self._state.belief.mean[:] = mean


def _axes_of(layout: Layout) -> dict[str, Sequence[Any]]:
    p, n = len(layout.series), layout.size
    known = {"series": layout.series, "feature": layout.features, "state": layout.keys}
    return known | {
        "role": [],
        "complete": [],
        "panel": range(4 * p + n + 1),
        "widest": range(max(n, p)),
    }
