"""What a user may say of series: their kinds, their bounds, the longest gap to fill, and so on."""

import collections
import difflib
import math
import numbers
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from .._types import Floats, Ints, Key, Name
from . import devices
from .rules.parsing import MAX_RULES, parse

Pair = Sequence[float | None]
Bounds = Pair | Mapping[Key, Pair] | None
Kinds = str | Mapping[Key, str] | None
MaxFill = int | Mapping[Key, int | None] | None
MinChange = float | Mapping[Key, float | None] | None
Statistic = Literal["median", "mean"]
Parsed = TypeVar("Parsed")

ANOMALY_RATE, LOWEST_RATE, HIGHEST_RATE = 0.001, 1e-9, 0.1
EVERY = "*"  # in a dict by series, stands for all that it does not name
KINDS = "gauge", "counter", "angle", "state", "held", "count", "auto"  # by the kernels' codes


@dataclass(frozen=True)
class SeriesOptions:
    """Those by series are one value for all, or a dict of them. Bad ones are refused."""

    kinds: Kinds = None
    bounds: Bounds = None
    max_fill: MaxFill = None
    anomaly_rate: float = ANOMALY_RATE
    statistic: Statistic = "median"
    rules: Sequence[str] = ()
    min_change: MinChange = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "rules", checked_rules(self.rules))
        names = [EVERY, *self.names()]
        self.kind_codes(names), self.limits(names), self.longest_fills(names)
        self.least_changes(names)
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

    def least_changes(self, names: Sequence[Name]) -> Floats:
        return np.array(_by_series(self.min_change, names, checked_change), float)

    def rules_among(self, names: Sequence[Name]) -> list[tuple[dict[int, float], float, bool]]:
        """Those whose series are all there, by the places of those. Each device has its own."""
        by_device = collections.defaultdict[str | None, dict[str, int]](dict)
        for j, (series, device) in enumerate(map(devices.parts, names if self.rules else ())):
            by_device[device][series] = j
        rules = [rule for text in self.rules for rule in parse(text)]
        return [
            ({places[name]: slope for name, slope in slopes.items()}, constant, equal)
            for places in by_device.values()
            for slopes, constant, equal in rules
            if slopes.keys() <= places.keys()
        ]

    def idle_rules(self, names: Iterable[Name]) -> Iterator[str]:
        """A sentence for each rule that names another series than these."""
        known = dict.fromkeys(map(str, names))
        for text in self.rules:
            for name in [n for rule in parse(text) for n in rule.slopes if n not in known][:1]:
                hint = _hint(name, known)
                yield f"the rule {text!r} names {name!r}, which matches no series{hint}"

    def names(self) -> list[Name]:
        """Those that the options name."""
        return [name for _, name in self._named()]

    def unmatched(self, names: Iterable[Name]) -> Iterator[str]:
        """A sentence for each name in the options that is not among these."""
        known = list(names)
        matched = {EVERY, *known, *(str(name).partition("{")[0] for name in known)}
        for option, name in self._named():
            if name not in matched:
                yield f"{option} names {name!r}, which matches no series{_hint(name, known)}"
        yield from self.idle_rules(known)

    def warn_of_unmatched(self, names: Iterable[Name]) -> None:
        for problem in self.unmatched(names):
            warnings.warn(problem, stacklevel=3)

    def _named(self) -> Iterator[tuple[str, Name]]:
        for option, given in vars(self).items():
            yield from ((option, name) for name in (given if isinstance(given, Mapping) else ()))


def _hint(name: Name, known: Iterable[Name]) -> str:
    close = difflib.get_close_matches(str(name), list(map(str, known)), 1)
    return f" (did you mean {close[0]!r}?)" if close and close[0] != str(name) else ""


def checked_rules(rules: object) -> tuple[str, ...]:
    texts = [rules] if isinstance(rules, str) else [] if rules is None else rules
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise ValueError(f"rules must be texts such as 'total = a + b', got {rules!r}")
    if len(texts) > MAX_RULES:
        raise ValueError(f"{len(texts):,} rules are past the limit of {MAX_RULES:,}")
    return tuple(text for text in texts if parse(text))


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


def checked_change(size: object) -> float:
    if size is not None and not (isinstance(size, numbers.Real) and 0 <= float(size) < math.inf):
        raise ValueError(f"min_change must be a number, 0 or more; got {size!r}")
    return 0.0 if size is None else float(size)


def _by_series(given: object, names: Sequence[Name], parse: Callable[..., Parsed]) -> list[Parsed]:
    by_name = given if isinstance(given, Mapping) else {EVERY: given}
    usual = parse(by_name.get(EVERY))
    keys = (key_for(name, by_name) for name in names) if by_name is given else [EVERY] * len(names)
    found = [usual if key == EVERY else parse(by_name[key]) for key in keys]
    return [
        parse(None) if devices.is_regressor(n) else v for n, v in zip(names, found, strict=True)
    ]


def key_for(name: Name, keys: Collection[Name]) -> Name:
    """The key that speaks for a series. A name with labels, such as cpu{core="1"}, heeds "cpu"."""
    if name in keys:
        return name
    if keys and (of_device := devices.parts(name))[1] is not None:
        return key_for(next((key for key in keys if str(key) == of_device[0]), of_device[0]), keys)
    family = name.partition("{")[0] if isinstance(name, str) else name
    return family if family in keys else EVERY
