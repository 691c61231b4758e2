"""Making the layer's arrays, keeping them as series come and go, and reading what they say."""

from collections.abc import Sequence

import numpy as np

from .._jit import kernel
from .._parts import Switch
from .._state import schema
from .._state.records import new_records
from .._types import Array, Name
from . import state as k
from .anomalies.state import Finding
from .kinds.state import MOST_STATES
from .options import KINDS, SeriesOptions
from .rules import finding, keeping

MAX_STATES = 32  # values that a told state remembers
MEMORY = 2_000.0  # changes behind the evidence for a counter
REASONS = ("sentinel", "out of bounds", "stuck", "against a rule")  # three by the kernels' codes

# Of the rate, by view. They add up to more than 1, since one fault shows in several.
SHARES = 0.8, 0.5, 0.4, 0.4, 0.3
_JUMPS, _DRIFTS, _LEVELS, _SHIFTS = (
    Switch(f"anomaly {view}") for view in ("jump", "drift", "level", "shift")
)
_ISOLATING, _HABITS, _GROSS = (
    Switch(f"anomaly {part}") for part in ("isolation", "habits", "gross errors")
)


def new_layer(
    options: SeriesOptions, names: Sequence[Name], *, asked: bool = False, memory: float = MEMORY
) -> k.Layer:
    """`asked` is for a model that takes readings as they are, unless it is told of its series."""
    p, kinds = len(names), options.kind_codes(names, "gauge" if asked else "auto")
    active = not asked or (options.kinds, options.bounds, options.max_fill) != (None,) * 3
    active |= bool(options.rules)
    wary = asked and (options.kinds is not None or options.bounds is not None)
    by_series = kinds, options.limits(names), options.longest_fills(names)
    by_series[1][kinds == k.COUNT] = by_series[1][kinds == k.COUNT].clip(0.0)
    rate, expected = float(options.anomaly_rate), options.statistic == "mean"
    shares = np.multiply(SHARES, [*map(bool, (_JUMPS, _DRIFTS, _LEVELS, _LEVELS, _SHIFTS))])
    told = active, wary, memory, rate, expected, *by_series, options.least_changes(names)
    given = k.Options(*told, shares, bool(_ISOLATING), bool(_HABITS), bool(_GROSS))
    slots = MAX_STATES if k.STATE in kinds else MOST_STATES
    learned = schema.build(k.Learned, _axes(names, slots))
    learned.traits["kind"] = np.where(kinds >= k.COUNT, k.GAUGE, kinds)
    verdicts = np.full(p, k.READING, np.int64)
    room = min(finding.ROOM, len(learned.orders) * (p + 5))  # for a whole order, and some sums
    rules = keeping.packed(options.rules_among(names), p, room)
    return k.Layer(given, learned, verdicts, np.zeros(p), new_records(Finding, p), rules)


def axes_of(layer: k.Layer, names: Sequence[Name]) -> schema.Axes:
    return _axes(names, layer.learned.states.shape[1])


def _axes(names: Sequence[Name], slots: int) -> schema.Axes:
    few = names if 1 < len(names) <= finding.MOST_SERIES else []
    return {"series": names, "slot": list(range(slots)), "few": few}


def carry(new: k.Layer, names: Sequence[Name], old: k.Layer, before: Sequence[Name]) -> None:
    schema.carry(new.learned, axes_of(new, names), [(old.learned, axes_of(old, before))])
    if list(names) != list(before):  # sums are looked for afresh
        new.learned.sums[:] = new.learned.search[: finding.FOUND] = 0.0


def start_from(layer: k.Layer, values: Array) -> None:
    """For a layer that is switched on before a model which knows its series already."""
    traits = layer.learned.traits
    new = (traits["count"] == 0) & ~np.isnan(values)
    traits["last"][new] = traits["latest"][new] = values[new]
    traits["count"][new], layer.learned.ends["value"][new] = 1.0, values[new, None]


def check_restored(layer: k.Layer) -> None:
    """Kernels index by these, and check nothing."""
    traits = layer.learned.traits
    counted = (traits["distinct"] >= 0) & (traits["distinct"] <= MAX_STATES)
    if not (counted.all() and np.isin(traits["kind"], range(k.COUNT)).all()):
        raise ValueError("its kinds of series are impossible")


def kinds_of(layer: k.Layer, names: Sequence[Name]) -> dict[Name, str]:
    codes = np.where(layer.options.kinds == k.COUNT, k.COUNT, layer.learned.traits["kind"]).tolist()
    return {name: KINDS[int(code)] for name, code in zip(names, codes, strict=True)}


def ignored_of(layer: k.Layer, names: Sequence[Name]) -> dict[Name, dict[str, int]]:
    return by_reason(np.c_[layer.learned.ignored, layer.learned.traits["violations"]], names)


def by_reason(counts: Array, names: Sequence[Name]) -> dict[Name, dict[str, int]]:
    """From [series, reasons]: how many readings were ignored, for the series that have any."""
    return {
        name: {reason: int(n) for reason, n in zip(REASONS, row, strict=True) if n}
        for name, row in zip(names, counts.tolist(), strict=True)
        if any(row)
    }


@kernel
def lengthen_gaps(layer: k.Layer, steps: float) -> None:
    """For steps that a model crosses without filtering them."""
    layer.learned.clock[0] += steps
    for j in range(layer.totals.size):
        series: k.Traits = layer.learned.traits[j]
        series.gap += steps
        series.since += steps
        series.silence += steps
        series.trend += steps * series.rate * series.detrended * (series.kind == k.COUNTER)
