"""The inside of `MIWDLM`: its prior, and steps of several rows."""

from collections.abc import Sequence

import numpy as np

from .._core.core import NO_BLOCK
from .._jit import with_fields
from .._series.buffers import LEARN, MEAN, PREDICT
from .._series.options import SeriesOptions
from .._types import Floats, Name, Numbers
from . import state as rules
from .components import Component, Frozen, Matrices, Noise, check_covariance
from .core import DlmCore
from .state import VAGUE, Belief, Dlm, Structure
from .steps import LEARN_ROW
from .structure import Layout, outputs

RULES = {"conditional": rules.CONDITIONAL, "paper": rules.PAPER, "drop": rules.DROP}


class MiwCore(DlmCore):
    kind = "MIWDLM"

    def __init__(
        self,
        components: list[Component],
        partial: str,
        row_covariance: Frozen,
        variance_discount: float,
        noise: Noise | None,
        options: SeriesOptions,
        defaults: bool,
    ) -> None:
        self._components, self._partial, self._row_variance = components, partial, 1.0
        if row_covariance is not None:
            self._split_row_covariance(np.atleast_2d(row_covariance))
        self.rows = max(map(outputs, components))
        if any(outputs(component) not in (1, self.rows) for component in components):
            raise ValueError("F and row_covariance must agree on the number of rows in a step")
        super().__init__(components, variance_discount, noise, options, defaults)

    def learn_rows(self, rows: list[Numbers], inputs: list[Numbers]) -> None:
        self.admit([name for row in rows for name in row], [name for x in inputs for name in x])
        if not self.series:
            return
        # The paper's rule uses only the series that are in every row, but counts every value.
        whole = self.known.intersection(*rows)
        if self._partial == "drop" and whole != self.known:
            whole = frozenset()
        for index, (row, x) in enumerate(zip(rows, inputs, strict=True)):
            used = row if self._partial == "conditional" else {name: row[name] for name in whole}
            self.load(used, x)
            action = LEARN if index == len(rows) - 1 else LEARN_ROW
            self._act_on_row(action, index)
        if self._partial == "paper":
            unused = [sum(n in row and n not in whole for row in rows) for n in self.series]
            self._count_unused(np.array(unused, float))

    def predict_rows(self, inputs: list[Numbers]) -> tuple[Floats, Floats]:
        """The mean of each row, and the covariance between the rows."""
        structure, belief, scratch = self._state.structure, self._state.belief, self._state.scratch
        means, design = [], np.zeros((len(inputs), structure.block))
        for index, x in enumerate(inputs):
            self.load({}, x)
            self._act_on_row(PREDICT, index)
            means.append(self.buffers.forecast[MEAN].copy())
            entries = slice(structure.design_starts[1])
            design[index, structure.design_columns[entries]] = scratch.loading[entries]
        between = design @ belief.shared @ design.T + self._row_variance * np.eye(len(inputs))
        return np.array(means), between

    def _act_on_row(self, action: int, index: int) -> None:
        self._step(self._state, with_fields(NO_BLOCK, start=index % self.rows), action, 0, 0)

    def degrees_of_freedom(self) -> Floats:
        dof = self._state.belief.dof if self.series else np.zeros(1)
        if not np.all((dof > 0) & np.isfinite(dof)) or not self._state.belief.scale.all():
            raise ValueError(
                "the covariance has no distribution: it is known, or a series has not moved yet"
            )
        return dof

    def _split_row_covariance(self, between: Floats) -> None:
        """V = v I + rest. The kernels take v, and the rest becomes states with no memory."""
        if between.shape != (len(between), len(between)):
            raise ValueError("row_covariance must be a number or a square matrix")
        check_covariance(between, "row_covariance", definite=True)
        self._row_variance = float(np.linalg.eigvalsh(between)[0])
        if len(between) > 1:
            identity = np.eye(len(between))
            rest = between - self._row_variance * (1 - 1e-9) * identity
            self._row_variance *= 1 - 1e-9
            self._components.append(Matrices(identity, 0 * identity, W=rest))

    def _count_unused(self, counts: Floats) -> None:
        """Add to N, and leave N^1/2 S N^1/2 as it is."""
        belief = self._state.belief
        shrink = np.sqrt(1.0 - counts / (np.maximum(belief.dof, 1.0) + counts))
        belief.scale[:] *= shrink
        belief.dof[:] += counts
        belief.age[:] += counts

    def _lay_out(self, series: Sequence[Name], features: Sequence[Name]) -> Layout:
        return Layout(series, features, [self._chosen(self._components)] * len(series))

    def _prior(self, layout: Layout) -> tuple[Structure, Belief]:
        one = self._lay_out([None], layout.features)
        prior = one.matrix("covariance", one.priors())
        structure = self._structure(
            layout,
            RULES[self._partial],
            self.rows,
            block=one.size,
            row_variance=self._row_variance,
            evolution=one.matrix("W", np.zeros(one.size)),
        )
        structure.ceiling[: one.size] = 100 * np.maximum(prior.diagonal(), VAGUE)
        belief = self._belief(layout, structure, complete=prior, shared=prior.copy())
        if self.series:
            belief.gain[:] = self._state.belief.gain[0]  # one gain serves all series
        deviations = np.sqrt(belief.noise.diagonal())
        belief.scale[:] *= deviations
        belief.noise[:] /= np.outer(deviations, deviations)
        return structure, belief

    def _welcome(self, state: Dlm, layout: Layout) -> None:
        new, d = state.belief, state.structure.block
        state.scratch.filtered[...] = new.shared
        for j, name in enumerate(layout.series):
            if name not in self.known:  # its covariance is Sigma (x) P, and its prior in excess
                new.covariance[j * d : (j + 1) * d, j * d : (j + 1) * d] += new.complete
