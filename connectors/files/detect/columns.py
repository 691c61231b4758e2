"""The part that each column of a table plays."""

import functools
import itertools
import shlex
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from streamfill._types import Ints

from ...notices.errors import UserError
from ...notices.words import listing
from ..cells import EMPTY, NUMBER, TEXT, TIME
from ..options import Reading
from .identifiers import Identifiers
from .names import SERIES_NAME, STREAM_NAME, TIME_NAME, VALUE_NAME, is_key_name
from .survey import Facts

_MANY_REPEATS = 20

Codes = Callable[[int], Ints]  # for a column, a number for each row that is equal for equal cells


@dataclass
class Columns:
    names: list[str]
    time: list[int] = field(default_factory=list)
    stream: int | None = None
    more_streams: list[int] = field(default_factory=list)  # the other parts of its name
    series: int | None = None  # the column of series names, in a long table
    fleet: int | None = None
    values: list[int] = field(default_factory=list)
    features: list[int] = field(default_factory=list)
    text: list[int] = field(default_factory=list)  # passed through
    ids: list[int] = field(default_factory=list)  # of those, the ones with numbers that name things
    repeats: bool = False  # whether many rows have the same time and stream

    @property
    def streams(self) -> list[int]:
        return [] if self.stream is None else [self.stream, *self.more_streams]

    def find(self, name: str) -> int:
        lowered = [other.lower() for other in self.names]
        if name.lower() not in lowered:
            raise UserError(
                f"there is no column {name!r}; the columns are {listing(self.names, 30)}"
            )
        return self.names.index(name) if name in self.names else lowered.index(name.lower())


def distinct_names(names: list[str], facts: list[Facts]) -> list[str]:
    """A name for each column but those with neither a name nor a value."""
    taken: dict[str, None] = {}
    distinct = []
    for column, (name, fact) in enumerate(zip(names, facts, strict=True)):
        name = name or ("" if fact.kind == EMPTY else f"column{column + 1}")
        while name and name in taken:
            name = f"{name}.{column + 1}"
        taken[name] = None
        distinct.append(name)
    return distinct


def assign(
    found: Columns,
    facts: list[Facts],
    first: list[list[str]],
    options: Reading,
    times: Ints | None,
    codes: Codes,
    identifiers: Identifiers,
) -> None:
    """Give a part to the columns that are not the time. `first` are the table's first rows, and
    `times` has a number for each row's time."""
    names = found.names
    found.features, chosen = (
        list(map(found.find, given)) for given in (options.feature, options.value_field)
    )
    found.fleet = found.find(options.site) if options.site else None
    ignored = [*map(found.find, options.ignore), found.fleet]
    plain = next(
        (c for c, name in enumerate(names) if name.lower() == "stream" and c not in ignored), None
    )
    asked = list(map(found.find, options.stream_field))
    found.stream, found.more_streams = next(iter(asked), plain), asked[1:]
    found.series = found.find(options.series_field) if options.series_field else None
    taken = {*found.time, *found.features, *found.streams, found.series}
    free = [c for c, name in enumerate(names) if name and c not in taken]
    usable = [c for c in free if c not in ignored]
    numeric = [c for c in usable if _holds_numbers(names[c], facts[c])]
    if times is not None and found.stream is not None:
        times = paired(times, *map(codes, found.streams))
    keys = list[int]()
    if found.series is None and options.layout != "wide":
        candidates = [c for c in usable if c not in chosen]
        if found.stream is not None:  # a site's name adds nothing to its number
            candidates = [
                c
                for c in candidates
                if (facts[c].kind == NUMBER and not is_key_name(names[c]))
                or _variety(c, found.streams, codes) > 1
            ]
        keys = _keys(names, facts, candidates, times, codes, options.layout, len(numeric) > 1)
    values = [c for c in numeric if c not in keys]
    owners = [c for c in (*found.streams, found.series, *keys) if c is not None]

    def is_id(c: int) -> bool:
        variety = functools.partial(_variety, c, owners, codes)
        leading = [row[c] for row in first[:20]]
        return identifiers.include(names[c], leading, facts[c].examples, variety)

    found.ids = [] if chosen else [c for c in values if facts[c].is_whole and is_id(c)]
    if (
        len(found.ids) == len(values) == len(usable) - len(keys) == 1
    ):  # there is nothing else to fill
        found.ids = []
    values = chosen or sorted(set(values) - set(found.ids))
    if options.fleets and len(keys) == 1 and found.stream is None:
        found.stream, keys = keys[0], []  # the devices
        times = None if times is None else paired(times, codes(found.stream))
    found.values = (
        _place_keys(found, keys, values, bool(chosen), options.layout) if keys else values
    )
    if times is not None and found.stream in keys:
        times = paired(times, codes(found.stream or 0))
    found.repeats = times is not None and _surplus(times) > 0.1 * len(times)
    if found.series is None and options.layout == "long":
        raise UserError("name the column that holds the series' names with --series-field")
    if found.series is not None and not found.time:
        raise UserError("a long table needs a time column: name it with --time-field")
    placed = {*found.values, found.series, found.stream}
    found.text = [c for c in free if c not in placed]


def _holds_numbers(name: str, facts: Facts) -> bool:
    """A home's history may have more switches than sensors under `state`."""
    return facts.kind in (NUMBER, EMPTY) or bool(VALUE_NAME.fullmatch(name) and facts.kinds[NUMBER])


def _variety(column: int, owners: list[int], codes: Codes) -> int:
    """The most distinct cells that the column has, among rows that agree in the `owners`."""
    coded = codes(column)
    groups = np.unique(paired(np.zeros_like(coded), *map(codes, owners)), return_inverse=True)[1]
    return int(
        np.bincount(groups[np.unique(paired(groups, coded), return_index=True)[1]]).max(initial=0)
    )


def _keys(
    names: list[str],
    facts: list[Facts],
    candidates: list[int],
    times: Ints | None,
    codes: Codes,
    layout: str | None,
    spare_numbers: bool,
) -> list[int]:
    """The one or two columns that say what each row is about, if there are any."""
    named = [
        c
        for c in candidates
        if is_key_name(names[c]) and (facts[c].kind == TEXT or facts[c].is_whole)
    ]
    surplus = 0 if times is None else _surplus(times)
    if times is not None and (layout or surplus > min(0.1 * len(times), _MANY_REPEATS)):
        others = [c for c in candidates if c not in named and facts[c].kind in (TEXT, TIME)]
        # Numbers under any name are a key too, if they are few and never absent.
        numbers = [c for c in candidates[:12] if facts[c].is_whole and c not in named]
        beside = [named[:2], *([c] for c in others[:4])]
        others += [
            c
            for c in numbers * spare_numbers
            if facts[c].wholes >= len(times)
            and not TIME_NAME.fullmatch(names[c])
            and codes(c).max(initial=0) < 2 * len(times) / (len(times) - surplus)
            and min(_surplus(paired(times, *map(codes, [*others, c]))) for others in beside)
            <= 0.01 * len(times)
        ]
        # A remark or an id of its own in each row tells them apart too, and is no key.
        telling = [
            c
            for c in (named + others)[:12]
            if 0 < codes(c).max(initial=0) < max(0.7 * len(times), 3 * (c in named))
        ]
        left = {
            keys: _surplus(paired(times, *map(codes, keys)))
            for size in (1, 2)
            for keys in itertools.combinations(telling, size)
        }
        least = min(left.values(), default=surplus)
        if least < 0.5 * surplus or (telling and (layout or telling[0] in named)):
            return list(next(keys for keys in left if left[keys] <= least + 0.01 * len(times)))
    has_value = any(VALUE_NAME.fullmatch(name) for name in names)
    for column in (c for c in named if facts[c].kind == TEXT):
        if has_value or 0 < codes(column).max(initial=0) < len(codes(column)) // 3:
            return [column]
    return []


def _place_keys(
    found: Columns, keys: list[int], values: list[int], chosen: bool, layout: str | None
) -> list[int]:
    """Make each key the series or the stream, and give the columns of values."""
    names = found.names
    if len(keys) > 1 and found.stream is None:
        found.stream = max(
            keys,
            key=lambda c: (
                bool(STREAM_NAME.fullmatch(names[c])),
                not SERIES_NAME.fullmatch(names[c]),
            ),
        )
    key = next(c for c in keys if c != found.stream)
    valued = [c for c in values if VALUE_NAME.fullmatch(names[c])]
    if len(values) < 2 or chosen or valued:
        found.series = key
        return values if chosen or not valued else valued[:1]
    if STREAM_NAME.fullmatch(names[key]) and found.stream is None and not layout:
        found.stream = key
        return values
    raise UserError(
        f"{names[key]!r} seems to say what each row is about, and several columns hold numbers. "
        + choices(names[key], names[values[0]], [names[c] for c in found.streams], long=False)
    )


def choices(key: str, value: str, streams: list[str], long: bool) -> str:
    """The flags for each way to read a column that may be a key."""
    key, value = shlex.quote(key), shlex.quote(value)
    kept = "".join(f"--stream-field {shlex.quote(name)} " for name in streams)
    series = f"as series with {kept}--series-field {key} --value-field {value}, " * (not long)
    return (
        f"Read it {series}as separate streams with {kept}--stream-field {key}, or as plain text "
        f"with --ignore {key}"
    )


def paired(times: Ints, *others: Ints) -> Ints:
    for other in others:
        times = np.unique(times, return_inverse=True)[1] * (int(other.max(initial=0)) + 1) + other
    return times


def _surplus(keys: Ints) -> int:
    """How many rows repeat the key of another."""
    return int((np.diff(np.sort(keys)) == 0).sum())
