"""The matrix-variate DLM with a modified inverted Wishart prior."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._kernels.dlm import state as rules
from .._kernels.dlm.state import VAGUE, Belief, Dlm, Structure
from .._kernels.dlm.steps import LEARN_ROW
from .._kernels.ports import LEARN, PREDICT
from .._series.told import Bounds, Kinds, MaxFill
from .._types import Floats, Name
from .base import Features
from .carrying import carry_by
from .components import Component, Matrices, Noise, as_periods, check_covariance, frozen
from .dlm import DynamicLinearModel
from .parameters import listed
from .structure import Layout, compose, outputs

if TYPE_CHECKING:
    from .distributions import MIW, MatrixT

_RULES = {"conditional": rules.CONDITIONAL, "paper": rules.PAPER, "drop": rules.DROP}


class MIWDLM(DynamicLinearModel):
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

    Examples
    --------
    >>> import streamfill
    >>> model = streamfill.MIWDLM()
    >>> for t in range(200):
    ...     model.learn_one({"a": t % 7, "b": 2 * (t % 7)})
    >>> round(model.fill_one({"a": 4, "b": None})["b"], 1)
    8.0
    """

    def __init__(
        self,
        components: Component | Sequence[Component] | None = None,
        period: float | Sequence[float] | None = None,
        partial: Literal["conditional", "paper", "drop"] = "conditional",
        variance_discount: float = 0.999,
        noise: Noise | None = None,
        row_covariance: Any = None,
        *,
        kinds: Kinds = None,
        bounds: Bounds = None,
        max_fill: MaxFill = None,
    ) -> None:
        self._tell(kinds, bounds, max_fill)
        if partial not in _RULES:
            raise ValueError(f"partial must be 'conditional', 'paper' or 'drop', got {partial!r}")
        self.components, self.period = listed(components), listed(period)
        self.partial, self.row_covariance = partial, frozen(row_covariance, "row_covariance")
        self._components = compose(components, as_periods(period))
        self._row_variance = 1.0
        if row_covariance is not None:
            self._split_row_covariance(np.atleast_2d(self.row_covariance))
        self._rows = max(map(outputs, self._components))
        if any(outputs(component) not in (1, self._rows) for component in self._components):
            raise ValueError("F and row_covariance must agree on the number of rows in a step")
        super().__init__(self._components, variance_discount, noise)

    def learn_rows(self, ys: Sequence[Any], xs: Sequence[Features] | None = None) -> None:
        """Learn from a matrix observation: several ticks of one and the same step."""
        xs = self._regressors_by_row(len(ys), xs)
        rows = [self._checked(y) for y in ys]
        features = [name for x in xs for name in self._regressors(x)]
        self._admit([name for row in rows for name in row], features)
        if not self._series:
            return
        # The paper's rule uses only the series that are in every row, but counts every value.
        whole = self._known.intersection(*rows)
        if self.partial == "drop" and whole != self._known:
            whole = frozenset()
        for index, (row, x) in enumerate(zip(rows, xs, strict=True)):
            used = row if self.partial == "conditional" else {name: row[name] for name in whole}
            self._load_carefully(used, x)
            action = LEARN if index == len(rows) - 1 else LEARN_ROW
            self._step(self._state, action, index % self._rows)
        if self.partial == "paper":
            unused = [sum(n in row and n not in whole for row in rows) for n in self._series]
            self._count_unused(np.array(unused, float))

    def predict_rows(self, rows: int = 1, xs: Sequence[Features] | None = None) -> "MatrixT":
        """The matrix-t forecast of the next step, `rows` by series (Proposition 4c).

        It leaves out the extra doubt about series in a gap, which `predict_joint` includes.
        """
        from .distributions import MatrixT

        posterior = self.covariance_posterior
        structure, belief, scratch, ports, _ = self._state.contents
        means, design = [], np.zeros((rows, structure.block))
        for index, x in enumerate(self._regressors_by_row(rows, xs)):
            self._load_carefully({}, x)
            self._step(self._state, PREDICT, index % self._rows)
            means.append(ports.forecast[0].copy())
            entries = slice(structure.design_starts[1])
            design[index, structure.design_columns[entries]] = scratch.loading[entries]
        between = design @ belief.shared @ design.T + self._row_variance * np.eye(rows)
        return MatrixT(np.array(means), between, posterior.S, posterior.N)

    @property
    def covariance_posterior(self) -> "MIW":
        """The distribution of the noise covariance, in the order of `series`."""
        from .distributions import MIW

        dof = self._state.belief.dof if self._series else np.zeros(1)
        if not np.all((dof > 0) & np.isfinite(dof)) or not self._state.belief.scale.all():
            raise ValueError(
                "the covariance has no distribution: it is known, or a series has not moved yet"
            )
        return MIW(self.covariance, dof)

    @classmethod
    def _kind(cls) -> str:
        return "MIWDLM"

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

    def _regressors_by_row(self, rows: int, xs: Sequence[Features] | None) -> Sequence[Features]:
        if rows < 1 or self._rows not in (1, rows):
            raise ValueError(f"a step has {self._rows} rows in this model, got {rows}")
        if xs is not None and len(xs) != rows:
            raise ValueError(f"xs has {len(xs)} entries for {rows} rows")
        return [None] * rows if xs is None else xs

    def _count_unused(self, counts: Floats) -> None:
        """Add to N, and leave N^1/2 S N^1/2 as it is."""
        belief: Belief = self._state.belief
        shrink = np.sqrt(1.0 - counts / (np.maximum(belief.dof, 1.0) + counts))
        belief.scale[:] *= shrink
        belief.dof[:] += counts
        belief.age[:] += counts

    def _lay_out(self, series: Sequence[Name], features: Sequence[Name]) -> Layout:
        return Layout(series, features, [self._components] * len(series))

    def _prior(self, layout: Layout) -> tuple[Structure, Belief]:
        one = self._lay_out([None], layout.features)
        prior = one.matrix("covariance", np.full(one.size, VAGUE))
        structure = self._structure(
            layout,
            _RULES[self.partial],
            self._rows,
            block=one.size,
            row_variance=self._row_variance,
            evolution=one.matrix("W", np.zeros(one.size)),
        )
        structure.ceiling[: one.size] = 100 * np.maximum(prior.diagonal(), VAGUE)
        belief = self._belief(layout, structure, complete=prior, shared=prior.copy())
        if self._series:
            belief.gain[:] = self._state.belief.gain[0]  # one gain serves all series
        deviations = np.sqrt(belief.noise.diagonal())
        belief.scale[:] *= deviations
        belief.noise[:] /= np.outer(deviations, deviations)
        return structure, belief

    def _carry_companions(self, state: Dlm, layout: Layout) -> None:
        old, new, d = self._state.belief, state.belief, state.structure.block
        roles = [key[1:] for key in layout.keys[:d]]
        old_roles = [key[1:] for key in self._keys[: self._state.structure.block]]
        carry_by(new.complete, roles, old.complete, old_roles)
        carry_by(new.shared, roles, old.shared, old_roles)
        state.scratch.filtered[...] = new.shared
        for j, name in enumerate(layout.series):
            if name not in self._known:  # its covariance is Sigma (x) P, and its prior in excess
                new.covariance[j * d : (j + 1) * d, j * d : (j + 1) * d] += new.complete
