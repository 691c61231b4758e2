"""Laying out components as the sparse matrices that the filters' kernels take."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._time.cycles import is_whole_days
from .._types import Floats, Ints, Name
from .components import (
    LEARNED,
    Block,
    Component,
    Level,
    Matrices,
    Regression,
    Season,
    Trend,
    as_matrix,
    as_vector,
    block_of,
    turning,
)

Components: TypeAlias = Component | Sequence[Component] | None
Key: TypeAlias = tuple[tuple[Name, ...], int, Name]  # a state's series, component and label


class Placed(NamedTuple):
    """A component's states in the model's state vector."""

    component: Component
    block: Block
    position: int  # in its list of components
    owner: int | None  # the index of its series, or None where all series share it
    states: slice


class Layout:
    """The state vector: each series' own components in turn, and then the shared ones."""

    def __init__(
        self,
        series: Sequence[Name],
        features: Sequence[Name],
        by_series: Sequence[Sequence[Component]],
        shared: Sequence[Component] = (),
    ) -> None:
        self.series, self.features = series, features
        self.parts: list[Placed] = []
        self.keys: list[Key] = []  # identify states from one layout to the next
        blocks: dict[int, Block] = {}
        for owner, components in [*enumerate(by_series), (None, shared)]:
            for position, component in enumerate(components):
                if id(component) not in blocks:
                    blocks[id(component)] = block_of(component, features)
                block, name = blocks[id(component)], () if owner is None else (series[owner],)
                states = slice(len(self.keys), len(self.keys) + len(block.labels))
                self.parts.append(Placed(component, block, position, owner, states))
                self.keys += [(name, position, label) for label in block.labels]
        self.size = len(self.keys)

    def vector(self, field: str, default: float) -> Floats:
        return _joined([as_vector(p.component, field, _size(p), default) for p in self.parts])

    def matrix(self, field: str, defaults: Floats) -> Floats:
        """Block diagonal, from each component's own setting, or else the defaults by state."""
        matrix = np.diag(defaults)
        for part in self.parts:
            if getattr(part.component, field) is not None:
                matrix[part.states, part.states] = as_matrix(part.component, field, _size(part))
        return matrix

    def owners(self) -> Ints:
        return _joined([[part.owner or 0] * _size(part) for part in self.parts]).astype(np.int64)

    def roles(self) -> Ints:
        """Equal for the like states of different series, and never twice within one."""
        numbers: dict[object, int] = {}
        roles = []
        for part in self.parts:
            for label in part.block.labels:
                kind = (part.position, type(part.component), getattr(part.component, "period", 0))
                role = "level" if _has_level(part.component) and label == "level" else (kind, label)
                roles.append(numbers.setdefault(role, len(numbers)))
        return np.array(roles, np.int64)

    def drifts(self) -> Floats:
        return _joined(
            [
                part.block.drift
                if part.component.discount is None and part.component.W is None
                else [0.0] * _size(part)
                for part in self.parts
            ]
        )

    def priors(self) -> Floats:
        return _joined([[part.block.prior] * _size(part) for part in self.parts])

    def adaptive(self) -> Ints:
        adaptive = np.zeros(len(self.series), np.int64)
        adaptive[self.owners()[self.drifts() == LEARNED]] = 1
        return adaptive

    def anchored(self) -> list[bool]:
        """For each series, whether it has a level that starts from its first value."""
        owners = {
            p.owner for p in self.parts if _has_level(p.component) and p.component.mean is None
        }
        return [owner in owners for owner in range(len(self.series))]

    def transition(self) -> tuple[Ints, Ints, Floats]:
        """G by rows: where each starts, and the entries' columns and values."""
        starts, columns, values = [0], [], []
        for part in self.parts:
            for row in part.block.transition.tolist():
                columns += [part.states.start + k for k, value in enumerate(row) if value]
                values += [value for value in row if value]
                starts.append(len(columns))
        return np.array(starts, np.int64), np.array(columns, np.int64), np.array(values, float)

    def design(self, rows: int) -> tuple[Ints, Ints, Floats, Ints]:
        """B by series: starts, columns, values for each of `rows`, and each entry's regressor."""
        entries: list[list[tuple[int, list[float], int]]] = [[] for _ in self.series]
        numbers = {name: number for number, name in enumerate(self.features)}
        for part in self.parts:
            for k, loadings in enumerate(part.block.design.tolist()):
                state = part.states.start + k
                feature = numbers[part.block.features[k]] if part.block.features else -1
                if part.owner is None:
                    for series, loading in zip(entries, loadings, strict=True):
                        series += [(state, [loading] * rows, feature)] if loading else []
                elif any(loadings):
                    entries[part.owner].append((state, loadings * (rows // len(loadings)), feature))
        flat = [entry for series in entries for entry in series]
        return (
            np.cumsum([0, *map(len, entries)], dtype=np.int64),
            np.array([entry[0] for entry in flat], np.int64),
            np.array([entry[1] for entry in flat], float).reshape(-1, rows).T.copy(),
            np.array([entry[2] for entry in flat], np.int64),
        )

    def turn(self, mean: Floats, steps: int) -> None:
        """Move the cycles in `mean` on by many steps. Other states hold still."""
        for part in self.parts:
            transition = part.block.transition
            if isinstance(part.component, Season):
                mean[part.states] = turning(part.component, steps) @ mean[part.states]
            elif np.allclose(transition @ transition.T, np.eye(len(transition)), 0, 1e-14):
                power = np.linalg.matrix_power(transition, min(steps, 10**12))
                mean[part.states] = power @ mean[part.states]

    def turn_days(self, mean: Floats, steps: float, day: float) -> None:
        for part in self.parts:
            if isinstance(part.component, Season) and is_whole_days(part.component.period, day):
                mean[part.states] = turning(part.component, steps) @ mean[part.states]


def compose(components: Components, periods: Sequence[float]) -> list[Component]:
    """One series' components: those given, or a level and every regressor; and then the seasons."""
    if components is None:
        components = [Level(), Regression()]
    listed = [components] if isinstance(components, Component) else components
    if not isinstance(listed, Sequence) or not all(isinstance(c, Component) for c in listed):
        raise TypeError("components must be Level, Trend, Season, Regression or Matrices objects")
    if sum(map(_has_level, listed)) > 1:
        raise ValueError("a series has one level: use Level or Trend, which includes a level")
    if not listed and not periods:
        raise ValueError("a series needs at least one component")
    return [*listed, *map(Season, periods)]


def outputs(component: Component) -> int:
    """The number of columns in a component's F."""
    return int(block_of(component, []).design.shape[1]) if isinstance(component, Matrices) else 1


def _has_level(component: Component) -> bool:
    return isinstance(component, Level | Trend)


def _size(part: Placed) -> int:
    return len(part.block.labels)


def _joined(pieces: Sequence[Floats | Sequence[float]]) -> Floats:
    return np.concatenate([np.empty(0), *pieces])
