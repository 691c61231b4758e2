"""The inside of `PSPP`: each series' components, and the prior of its three variance models."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from .._series.options import SeriesOptions
from .._state.carrying import carry_by
from .._types import Floats, Key, Name
from .components import Frozen, Noise, check_covariance
from .core import DlmCore
from .state import PSPP_MATRIX, PSPP_SCALAR, PSPP_SCALED, VAGUE, Belief, Dlm, Structure
from .structure import Components, Layout, compose, outputs

BySeries: TypeAlias = Components | Mapping[Key, Components]


class PsppCore(DlmCore):
    kind = "PSPP"

    def __init__(
        self,
        components: BySeries,
        periods: list[float],
        variance: str,
        kronecker: Frozen,
        variance_discount: float,
        noise: Noise | None,
        options: SeriesOptions,
    ) -> None:
        self._kronecker = kronecker
        by_series = components if isinstance(components, Mapping) else {}
        common = compose(None if isinstance(components, Mapping) else components, periods)
        self._own = {name: compose(components, periods) for name, components in by_series.items()}
        self._common = [component for component in common if outputs(component) == 1]
        self._shared = [component for component in common if outputs(component) > 1]
        individual = [component for listing in self._own.values() for component in listing]
        width = len(noise.series) if isinstance(noise, Noise) else 0
        if any(outputs(c) > 1 for c in individual) or any(
            outputs(c) != width for c in self._shared
        ):
            raise ValueError("an F with several columns needs one for each series of `noise`")
        if kronecker is not None and (noise is None or variance == "scalar"):
            raise ValueError("kronecker needs `noise` and the matrix variance model")
        has_units = any(c.W is not None or c.covariance is not None for c in common + individual)
        self._rule = PSPP_MATRIX if noise is not None or has_units else PSPP_SCALED
        if variance == "scalar":
            self._rule = PSPP_SCALAR
        super().__init__(
            common + individual,
            variance_discount,
            noise,
            options,
            components is None and variance == "matrix",
        )

    def _check_size(self, series: list[Name], features: list[Name]) -> None:
        fixed = self._noise if self._shared or self._kronecker is not None else None
        if fixed and series != list(fixed.series):
            raise ValueError(f"this model's matrices fix its series at {list(fixed.series)}")
        super()._check_size(series, features)
        if self._rule == PSPP_MATRIX:
            self._starting_variances(self._lay_out(series, features))

    def _lay_out(self, series: Sequence[Name], features: Sequence[Name]) -> Layout:
        common = self._chosen(self._common)
        components = [self._own.get(name, common) for name in series]
        return Layout(series, features, components, self._shared)

    def _prior(self, layout: Layout) -> tuple[Structure, Belief]:
        structure = self._structure(
            layout,
            self._rule,
            scale_from_data=self._rule == PSPP_SCALED,
            kronecker=self._kronecker_matrix(len(layout.series)),
        )
        if (evolution := layout.matrix("W", np.zeros(layout.size))).any():
            structure = structure._replace(evolution=evolution)
        belief = self._belief(layout, structure)
        unscaled = belief.scale == 0.0
        if self._rule == PSPP_MATRIX:
            belief.noise[unscaled, unscaled] = self._starting_variances(layout)[unscaled]
            belief.dof[unscaled] = belief.age[unscaled] = 1.0
        elif self._rule == PSPP_SCALAR and self.series:
            belief.dof[:] = self._state.belief.dof[0]
        elif self._rule == PSPP_SCALAR:
            belief.dof[:] = belief.dof.min() if self._noise else belief.dof.sum()
            belief.multiplier[:] = 1.0 if self._noise else 0.0
        if self._rule != PSPP_SCALED:
            belief.scale[:] = 1.0
        vague = VAGUE * belief.noise.diagonal()[structure.owner]
        belief.covariance[:] = layout.matrix("covariance", vague * (layout.priors() / VAGUE))
        structure.ceiling[:] = 100 * np.maximum(belief.covariance.diagonal(), vague)
        if np.any(structure.inflation != 1.0):
            belief = belief._replace(complete=belief.covariance.copy())
        return structure, belief

    def _starting_variances(self, layout: Layout) -> Floats:
        """Noise variances in the data's units, from `noise` or else the size of W."""
        variances = np.zeros(len(layout.series))
        evolution = layout.matrix("W", np.zeros(layout.size)).diagonal()
        np.maximum.at(variances, layout.owners(), evolution)
        if self._noise:
            carry_by(variances, layout.series, np.diag(self._noise.covariance), self._noise.series)
        if not variances.all():
            raise ValueError(
                f"series {layout.series[int(variances.argmin())]!r} has no scale, in a model that "
                "was given numbers in the data's units: list it in `noise`, or give it a W"
            )
        return variances

    def _kronecker_matrix(self, p: int) -> Floats:
        if self._kronecker is None:
            return np.empty((0, 0))
        size = p * (p + 1) // 2
        matrix: Floats = np.array(self._kronecker)
        matrix = matrix if matrix.ndim else matrix * np.eye(size)
        if matrix.shape != (size, size):
            raise ValueError(f"kronecker must be a number or a {size} by {size} matrix")
        check_covariance(matrix, "kronecker", definite=False)
        return matrix

    def _welcome(self, state: Dlm, layout: Layout) -> None:
        old = self._state.belief
        if state.belief.complete.size and not old.complete.size:
            carry_by(state.belief.complete, layout.keys, old.covariance, self._axes["state"])
