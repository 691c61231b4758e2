"""What a user may say of series: their kinds, their bounds, the longest gap to fill, and so on."""

import difflib
import math
import numbers
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from .._types import Floats, Ints, Key, Name

Pair = Sequence[float | None]
Bounds = Pair | Mapping[Key, Pair] | None
Kinds = str | Mapping[Key, str] | None
MaxFill = int | Mapping[Key, int | None] | None
Statistic = Literal["median", "mean"]
Parsed = TypeVar("Parsed")

ANOMALY_RATE, LOWEST_RATE, HIGHEST_RATE = 0.001, 1e-9, 0.1
EVERY = "*"  # in a dict by series, stands for all that it does not name
KINDS = "gauge", "counter", "angle", "state", "held", "count", "auto"  # by the kernels' codes


@dataclass(frozen=True)
class SeriesOptions:
    """The first three are one value for all series, or a dict by series. Bad ones are refused."""

    kinds: Kinds = None
    bounds: Bounds = None
    max_fill: MaxFill = None
    anomaly_rate: float = ANOMALY_RATE
    statistic: Statistic = "median"

    def __post_init__(self) -> None:
        names = [EVERY, *self.names()]
        self.kind_codes(names), self.limits(names), self.longest_fills(names)
        if self.statistic not in ("median", "mean"):
            raise ValueError(f"statistic must be 'median' or 'mean', got {self.statistic!r}")
        rate = self.anomaly_rate
        if not (isinstance(rate, numbers.Real) and LOWEST_RATE <= rate <= HIGHEST_RATE):
            raise ValueError(
                f"anomaly_rate must be from {LOWEST_RATE:g} to {HIGHEST_RATE:g}, got {rate!r}"
            )

    def kind_codes(self, names: Sequence[Name], default: str = "auto") -> Ints:
        codes = _by_series(self.kinds, names, lambda kind: KINDS.index(checked_kind(kind, default)))
        return np.array(codes, np.int64)

    def limits(self, names: Sequence[Name]) -> Floats:
        """[series, 2]: the lowest and the highest value."""
        return np.array(_by_series(self.bounds, names, checked_pair), float).reshape(-1, 2)

    def longest_fills(self, names: Sequence[Name]) -> Floats:
        return np.array(_by_series(self.max_fill, names, _checked_steps), float)

    def names(self) -> list[Name]:
        """Those that the options name."""
        return [name for _, name in self._named()]

    def unmatched(self, names: Iterable[Name]) -> Iterator[str]:
        """A sentence for each name in the options that is not among these."""
        known = list(names)
        matched = {EVERY, *known, *(str(name).partition("{")[0] for name in known)}
        for option, name in self._named():
            if name not in matched:
                close = difflib.get_close_matches(str(name), list(map(str, known)), 1)
                hint = f" (did you mean {close[0]!r}?)" if close and close[0] != str(name) else ""
                yield f"{option} names {name!r}, which matches no series{hint}"

    def warn_of_unmatched(self, names: Iterable[Name]) -> None:
        for problem in self.unmatched(names):
            warnings.warn(problem, stacklevel=3)

    def _named(self) -> Iterator[tuple[str, Name]]:
        for option, given in vars(self).items():
            yield from ((option, name) for name in (given if isinstance(given, Mapping) else ()))


def checked_kind(kind: object, default: str = "auto") -> str:
    if kind is not None and not (isinstance(kind, str) and kind in KINDS):
        raise ValueError(f"{kind!r} is not a kind; the kinds are {', '.join(KINDS)}")
    return default if kind is None else kind


def checked_pair(pair: Pair | None) -> tuple[float, float]:
    try:
        low, high = (None, None) if pair is None else pair
        limits = -math.inf if low is None else float(low), math.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be (low, high), of numbers or None; got {pair!r}") from None
    if not limits[0] <= limits[1]:
        raise ValueError(f"bounds must have the lower first; got {pair!r}")
    return limits


def _checked_steps(steps: object) -> float:
    if steps is None or steps == math.inf:
        return math.inf
    if not isinstance(steps, numbers.Real) or not float(steps) >= 0 or float(steps) % 1:
        raise ValueError(f"max_fill must be a whole number of steps, 0 or more; got {steps!r}")
    return float(steps)


def _by_series(given: object, names: Sequence[Name], parse: Callable[..., Parsed]) -> list[Parsed]:
    by_name = given if isinstance(given, Mapping) else {EVERY: given}
    usual = parse(by_name.get(EVERY))
    keys = (key_for(name, by_name) for name in names) if by_name is given else [EVERY] * len(names)
    return [usual if key == EVERY else parse(by_name[key]) for key in keys]


def key_for(name: Name, keys: Container[Name]) -> Name:
    """The key that speaks for a series. A name with labels, such as cpu{core="1"}, heeds "cpu"."""
    if name in keys:
        return name
    family = name.partition("{")[0] if isinstance(name, str) else name
    return family if family in keys else EVERY
