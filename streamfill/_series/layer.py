"""Making the layer's arrays, keeping them as series come and go, and reading what they say."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._state.records import as_numbers, new_records
from .._types import Array, Index, Name, Part
from . import state as k
from .kinds.state import MOST_STATES
from .options import KINDS, SeriesOptions
from .thresholds import BINS

MAX_STATES = 32  # values that a told state remembers
MEMORY = 2_000.0  # changes behind the evidence for a counter
REASONS = ("sentinel", "out of bounds", "stuck")  # in the order of the kernels' codes


def new_layer(
    options: SeriesOptions, names: Sequence[Name], *, asked: bool = False, memory: float = MEMORY
) -> k.Layer:
    """`asked` is for a model that takes readings as they are, unless it is told of its series."""
    p, kinds = len(names), options.kind_codes(names, "gauge" if asked else "auto")
    active = not asked or options != SeriesOptions(anomaly_rate=options.anomaly_rate)
    wary = asked and (options.kinds is not None or options.bounds is not None)
    by_series = kinds, options.limits(names), options.longest_fills(names)
    told = k.Options(active, wary, memory, float(options.anomaly_rate), *by_series)
    learned = k.Learned(
        traits=new_records(k.Traits, p),
        ends=new_records(k.End, (p, 2)),
        states=np.zeros((p, MAX_STATES if k.STATE in kinds else MOST_STATES, 2)),
        ignored=np.zeros((p, k.IGNORED)),
        alarms=new_records(k.Alarm, p),
        tallies=np.zeros((p, 2, BINS), np.float32),
    )
    learned.traits["kind"] = np.where(kinds == k.UNTOLD, k.GAUGE, kinds)
    verdicts = np.full(p, k.READING, np.int64)
    return k.Layer(told, learned, verdicts, np.zeros(p), new_records(k.Finding, p))


def carry_layer(new: k.Layer, names: Sequence[Name], old: k.Layer, was: Sequence[Name]) -> None:
    places = {name: place for place, name in enumerate(was)}
    targets = [place for place, name in enumerate(names) if name in places]
    sources = [places[names[place]] for place in targets]
    for target, source in zip(new.learned, old.learned, strict=True):
        target, source = as_numbers(target), as_numbers(source)
        room = min(target.shape[1], source.shape[1])
        target[targets, :room] = source[sources, :room]


def start_from(layer: k.Layer, values: Array) -> None:
    """For a layer that is switched on before a model which knows its series already."""
    traits = layer.learned.traits
    new = (traits["count"] == 0) & ~np.isnan(values)
    traits["last"][new] = traits["latest"][new] = values[new]
    traits["count"][new], layer.learned.ends["value"][new] = 1.0, values[new, None]


def learned_arrays(layer: k.Layer) -> Iterator[Part]:
    """Each array that is saved, with the index of the part that is. Restore them in this order."""
    for name, array in layer.learned._asdict().items():
        part: Index = ...
        if not layer.options.active and name not in ("alarms", "tallies"):
            continue
        if name == "states":
            distinct = layer.learned.traits["distinct"][:, None]
            few = (distinct <= MOST_STATES) | (layer.options.kinds == k.STATE)[:, None]
            part = few & (np.arange(array.shape[1]) < distinct)
        yield f"series.{name}", as_numbers(array), part


def check_restored(layer: k.Layer) -> None:
    """Kernels index by these, and check nothing."""
    traits = layer.learned.traits
    counted = (traits["distinct"] >= 0) & (traits["distinct"] <= MAX_STATES)
    if not (counted.all() and np.isin(traits["kind"], range(k.UNTOLD)).all()):
        raise ValueError("its kinds of series are impossible")


def kinds_of(layer: k.Layer, names: Sequence[Name]) -> dict[Name, str]:
    codes = layer.learned.traits["kind"].tolist()
    return {name: KINDS[int(code)] for name, code in zip(names, codes, strict=True)}


def by_reason(counts: Array, names: Sequence[Name]) -> dict[Name, dict[str, int]]:
    """From [series, reasons]: how many readings were ignored, for the series that have any."""
    return {
        name: {reason: int(n) for reason, n in zip(REASONS, row, strict=True) if n}
        for name, row in zip(names, counts.tolist(), strict=True)
        if any(row)
    }


def lengthen_gaps(layer: k.Layer, steps: int) -> None:
    """For steps that a model crosses without filtering them."""
    traits = layer.learned.traits
    traits["gap"] += steps
    traits["silence"] += steps
    traits["trend"] += steps * traits["rate"] * traits["detrended"] * (traits["kind"] == k.COUNTER)
