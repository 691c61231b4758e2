"""The terms of the autoregression, and the memory that those are made of.

A memory has a row for each of the last few z, newest first, and then for two running means.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._state.schema import Axes, derived
from ..._types import Floats, Ints, Name
from ..inputs import leaders, regressors, seasons

FAST_RATE, SLOW_RATE = 0.15, 0.008  # of the running means
MEANS = 2
MEMORY = 2000.0  # steps behind the coefficients
EARLY, SETTLED = 150, 1000  # steps of age, up to which coefficients move fast, and somewhat
PLUS, MINUS, SIGNAL, BY_NOISE = range(4)


class Term(NamedTuple):
    """memory[plus] - memory[minus] + the signal of that key, where -1 and None are nothing."""

    key: Name
    prior: float  # the sd of its coefficient, which is shrunk toward the random walk's 0
    plus: int = -1
    minus: int = -1
    signal: Name = None
    by_noise: bool = False  # whether the prior is in units of the noise


def recent_terms(lags: int) -> list[Term]:
    return [Term("change", 1.0, 0, 1), Term("fast", 0.3, 0, lags), Term("slow", 0.3, 0, lags + 1)]


def common_terms(axes: Axes) -> list[Term]:
    """Those that are the same for every series: a drift, harmonics, and the regressors."""
    terms = [Term("drift", 0.02, signal="constant", by_noise=True)]
    for period in axes["period"]:
        for wave in range(min(2 * seasons.HARMONICS, 2 * int(period / 2))):
            terms.append(Term((period, wave), 0.2, signal=(period, wave), by_noise=True))
    for name in axes["feature"]:
        for part, prior in zip(range(regressors.SIGNALS), (0.5, 0.2, 0.2), strict=True):
            terms.append(Term(("x", name, part), prior, signal=("x", name, part)))
    return terms


def own_terms(axes: Axes) -> list[Term]:
    """A series' earlier change, its profiles, and last its leader."""
    terms = [Term("earlier change", 1.0, 1, 2)]
    for index, period in enumerate(axes["season"]):
        priors = {"change": 0.3} if index else {"change": 0.5, "level": 0.1, "last": 0.2}
        for name, prior in priors.items():
            terms.append(Term((period, name), prior, -(name != "level"), -1, (period, name)))
    led = range(leaders.SIGNALS) if axes["led"] else ()
    return terms + [Term(("leader", part), 1.0, signal=("leader", part)) for part in led]


def _rows(axes: Axes) -> Ints:
    signals = {key: row for row, key in enumerate(axes["signal"])}
    terms: Sequence[Term] = axes["terms"]
    rows = [(term.plus, term.minus, signals.get(term.signal, -1), term.by_noise) for term in terms]
    return np.array(rows, np.int64)


def _priors(axes: Axes) -> Floats:
    return np.array([term.prior for term in axes["terms"]])


class Design(NamedTuple):
    terms: Ints = derived(_rows)  # [terms, 4]
    priors: Floats = derived(_priors)


@kernel
def evaluate(design: Design, memory: Floats, signals: Floats, values: Floats) -> None:
    """The terms' values, [terms, series]. One whose signal is off is 0."""
    for term in range(values.shape[0]):
        plus, minus = design.terms[term, PLUS], design.terms[term, MINUS]
        signal = design.terms[term, SIGNAL]
        for j in range(values.shape[1]):
            value = signals[signal, j] if signal >= 0 else 0.0
            value += memory[plus, j] if plus >= 0 else 0.0
            value -= memory[minus, j] if minus >= 0 else 0.0
            values[term, j] = value if value == value else 0.0


@kernel
def is_on(design: Design, signals: Floats, term: int, j: int) -> bool:
    signal = design.terms[term, SIGNAL]
    return bool(signal < 0 or signals[signal, j] == signals[signal, j])


@kernel
def prior_variance(design: Design, scales: Floats, term: int, j: int, noise: float) -> float:
    signal = design.terms[term, SIGNAL]
    scale = noise**2 if design.terms[term, BY_NOISE] else scales[signal, j] if signal >= 0 else 1.0
    return float(design.priors[term] ** 2 * scale + 1e-300)


@kernel
def mean_rate(mean: int, age: int) -> float:
    """A running mean starts as the plain mean."""
    return max(SLOW_RATE if mean else FAST_RATE, 1.0 / (age + 2.0))


@kernel
def advance(target: Floats, source: Floats, lags: int, j: int, z: float, age: int) -> None:
    """Series j's memory, one step on."""
    for row in range(lags, source.shape[0]):
        target[row, j] = source[row, j] + mean_rate(row - lags, age) * (z - source[row, j])
    for row in range(lags - 1, 0, -1):
        target[row, j] = source[row - 1, j]
    target[0, j] = z


@kernel
def retention(age: float) -> float:
    """What a step keeps of the sums. The first steps were filled badly, so they fade sooner."""
    return 1.0 - 1.0 / MEMORY - 1.0 / (age + 11.0)


@kernel
def turns(age: int) -> tuple[int, int]:
    """The range of the equations to solve now. Taking them in turn keeps the latency flat."""
    eighths = 0 if age < 4 else 16 if age < EARLY else 4 if age < SETTLED else 1
    return age * eighths // 8, (age + 1) * eighths // 8
