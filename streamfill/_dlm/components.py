"""The parts that the structure of `MIWDLM` and `PSPP` is composed from."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._time.cycles import check_period
from .._types import Floats, Name
from .state import VAGUE

LEARNED = -1.0
_SETTINGS = ("discount", "W", "mean", "covariance")

Frozen: TypeAlias = float | tuple[Any, ...] | None  # numbers as nested tuples


class Block(NamedTuple):
    """A component as matrices, for one series."""

    labels: Sequence[Name]  # one per state, stable as regressors join
    design: Floats  # [states, outputs]
    transition: Floats
    drift: list[float]  # default evolution sd, in one-step errors, or LEARNED
    features: Sequence[Name] = ()  # the regressor that multiplies each state, if any
    prior: float = VAGUE  # default variance of a state, in noise variances


@dataclass(frozen=True)
class Component:
    """The arguments that all components share."""

    _: KW_ONLY
    discount: ArrayLike | None = None
    W: ArrayLike | None = None
    mean: ArrayLike | None = None
    covariance: ArrayLike | None = None

    def __post_init__(self) -> None:
        for field in _SETTINGS:
            _freeze(self, field)
        if self.discount is not None and self.W is not None:
            raise ValueError("give a component a discount or W, not both")
        discounts = np.asarray(1.0 if self.discount is None else self.discount)
        if not np.all((discounts > 0) & (discounts <= 1)):
            raise ValueError(f"discount must be above 0 and at most 1, got {self.discount}")
        size = len(self._block(["any"]).labels)
        for field in ("discount", "mean"):
            as_vector(self, field, size, 0.0)
        for field in ("W", "covariance"):
            check_covariance(as_matrix(self, field, size), field, definite=False)

    def _block(self, features: Sequence[Name]) -> Block:
        raise NotImplementedError


@dataclass(frozen=True)
class Level(Component):
    """A level that wanders. By default the model learns how fast.

    Every component takes these keywords, each a number or one value per state:

    discount
        The share of information about a state that survives a step, above 0 and at most 1.
    W
        The evolution covariance, in place of a discount. It may be a full matrix.
    mean, covariance
        The prior, one step before the first tick. By default it is vague.

    >>> import streamfill
    >>> model = streamfill.PSPP([streamfill.Level(discount=0.9)])
    >>> model.learn_many([2.0, 2.1, 1.9] * 9)
    >>> round(model.predict_one(), 1)
    2.0
    """

    def _block(self, features: Sequence[Name]) -> Block:
        return Block(["level"], np.ones((1, 1)), np.ones((1, 1)), [LEARNED])


@dataclass(frozen=True)
class Trend(Component):
    """A level with a slope, of which `damping` survives a step. It takes the place of `Level`.

    `discount`, `W`, `mean` and `covariance` are as for `Level`.

    >>> import streamfill
    >>> model = streamfill.PSPP([streamfill.Trend(damping=1.0)])
    >>> model.learn_many(range(20))
    >>> [round(value) for value in model.forecast(2)]
    [20, 21]
    """

    damping: float = 0.98

    def _block(self, features: Sequence[Name]) -> Block:
        if not 0 <= self.damping <= 1:
            raise ValueError(f"damping must be from 0 to 1, got {self.damping}")
        transition = np.array([[1.0, 1.0], [0.0, self.damping]])
        return Block(["level", "slope"], np.array([[1.0], [0.0]]), transition, [LEARNED, 0.03])


@dataclass(frozen=True)
class Season(Component):
    """A cycle of `period` steps, not necessarily whole, as its first `harmonics` sine waves.

    `discount`, `W`, `mean` and `covariance` are as for `Level`.

    >>> import streamfill
    >>> model = streamfill.PSPP([streamfill.Level(), streamfill.Season(4, harmonics=2)])
    >>> model.learn_many([1.0, 5.0, 9.0, 3.0] * 9)
    >>> [round(value) for value in model.forecast(4)]
    [1, 5, 9, 3]
    """

    period: float
    harmonics: int = 3

    def _block(self, features: Sequence[Name]) -> Block:
        check_period(self.period)
        if not 1 <= self.harmonics <= 500:
            raise ValueError(f"harmonics must be from 1 to 500, got {self.harmonics}")
        transition = turning(self, 1)
        design = np.zeros((len(transition), 1))
        design[::2] = 1.0
        drift = min(0.01, 0.25 / self.period)  # a long cycle has to be remembered for longer
        return Block(list(range(len(design))), design, transition, [drift] * len(design))


@dataclass(frozen=True)
class Regression(Component):
    """A coefficient on each of `features`, or on every regressor in `x`. Static by default.

    `discount`, `W`, `mean` and `covariance` are as for `Level`.

    >>> import streamfill
    >>> model = streamfill.PSPP([streamfill.Level(), streamfill.Regression(["heat"])])
    >>> for t in range(40):
    ...     model.learn_one(10.0 + 2 * (t % 5), {"heat": t % 5})
    >>> round(model.predict_one({"heat": 3}))
    16
    """

    features: Sequence[Name] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.features, str):
            object.__setattr__(self, "features", [self.features])
        if self.features is not None:
            object.__setattr__(self, "features", tuple(self.features))
        elif any(np.ndim(getattr(self, field)) for field in _SETTINGS):
            raise ValueError("name the features, to give their coefficients different settings")
        super().__post_init__()

    def _block(self, features: Sequence[Name]) -> Block:
        names = list(features if self.features is None else self.features)
        return Block(names, np.ones((len(names), 1)), np.eye(len(names)), [0.0] * len(names), names)


@dataclass(frozen=True)
class Matrices(Component):
    """States given by their design `F` and transition `G`: y = F' x, and x_t = G x_{t-1}.

    `F` has one row per state. With several columns, they are the rows of a matrix observation in
    `MIWDLM`, and in `PSPP` the series of `noise`, which then share these states.

    `discount`, `W`, `mean` and `covariance` are as for `Level`.

    >>> import streamfill
    >>> model = streamfill.PSPP([streamfill.Matrices(F=[1, 0], G=[[1, 1], [0, 1]])])  # a line
    >>> model.learn_many(range(0, 60, 3))
    >>> round(model.predict_one())
    60
    """

    F: ArrayLike
    G: ArrayLike

    def __post_init__(self) -> None:
        _freeze(self, "F")
        _freeze(self, "G")
        if np.ndim(self.F) not in (1, 2) or np.shape(self.G) != np.shape(self.F)[:1] * 2:
            raise ValueError("G must be square, and F must have a row for each row of G")
        super().__post_init__()

    def _block(self, features: Sequence[Name]) -> Block:
        size = np.shape(self.F)[0]
        design = np.reshape(self.F, (size, -1))
        return Block(list(range(size)), design, np.array(self.G), [0.0] * size)


@dataclass(frozen=True)
class Noise:
    """A prior for the noise covariance of `series`, worth `weight` observations.

    `weight` may have one value per series, and `math.inf` means that the covariance is known.

    `covariance` has a row and a column for each.

    >>> import streamfill
    >>> known = streamfill.Noise(["a", "b"], [[1.0, 0.5], [0.5, 2.0]], weight=float("inf"))
    >>> streamfill.PSPP([streamfill.Level()], noise=known).covariance.round(2).tolist()
    [[1.0, 0.5], [0.5, 2.0]]
    """

    series: Sequence[Name]
    covariance: ArrayLike
    weight: ArrayLike = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "series", tuple(self.series))
        _freeze(self, "covariance")
        _freeze(self, "weight", finite=False)
        size = len(self.series)
        if len(set(self.series)) != size or np.shape(self.covariance) != (size, size):
            raise ValueError("noise needs distinct series, and a covariance with a row for each")
        check_covariance(np.array(self.covariance), "the noise covariance", definite=True)
        if np.shape(self.weight) not in ((), (size,)) or not np.all(np.array(self.weight) > 0):
            raise ValueError("weight must be a positive number, or one for each series")


def block_of(component: Component, features: Sequence[Name]) -> Block:
    return component._block(features)  # noqa: SLF001 (a plain name would be a promise to users)


def as_vector(component: Component, field: str, size: int, default: float) -> Floats:
    value = np.asarray(default if getattr(component, field) is None else getattr(component, field))
    if value.shape not in ((), (size,)):
        raise ValueError(f"{field} must be a number or {size} numbers, one for each state")
    return np.broadcast_to(value, size).astype(float)


def as_matrix(component: Component, field: str, size: int) -> Floats:
    if np.ndim(getattr(component, field)) < 2:
        return np.diag(as_vector(component, field, size, 0.0))
    if np.shape(getattr(component, field)) != (size, size):
        raise ValueError(f"{field} must be {size} by {size}, a row for each state")
    return np.array(getattr(component, field))


def turning(season: Season, steps: float) -> Floats:
    """G to the power `steps`. A wave of period 2 has one state."""
    size = min(2 * season.harmonics, 2 * int(season.period / 2) - (season.period % 2 == 0))
    turn = np.zeros((size + 1, size + 1))
    for first in range(0, size, 2):
        angle = 2 * math.pi * (first // 2 + 1) * math.fmod(steps, season.period) / season.period
        cos, sin = math.cos(angle), math.sin(angle)
        turn[first : first + 2, first : first + 2] = [[cos, sin], [-sin, cos]]
    return turn[:size, :size]


def check_covariance(matrix: Floats, name: str, *, definite: bool) -> None:
    scale = np.sqrt(np.abs(np.diag(matrix)))
    scale[scale == 0] = 1.0
    scaled = matrix / np.outer(scale, scale)
    lowest = np.linalg.eigvalsh(scaled).min(initial=1.0)
    if not np.allclose(scaled, scaled.T) or lowest <= (0.0 if definite else -1e-10):
        kind = "definite" if definite else "semi-definite"
        raise ValueError(f"{name} must be symmetric and positive {kind}")


def frozen(value: ArrayLike | None, name: str, *, finite: bool = True) -> Frozen:
    """Numbers as nested tuples, which compare, print and save as plain values."""
    if value is None:
        return None
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number or an array of numbers") from None
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    if array.ndim > 1:
        return tuple(frozen(row, name, finite=finite) for row in array)
    return tuple(array.tolist()) if array.ndim else float(array)


def _freeze(owner: object, field: str, *, finite: bool = True) -> None:
    object.__setattr__(owner, field, frozen(getattr(owner, field), field, finite=finite))
