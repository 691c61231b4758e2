"""The library's way in to repairing a table."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, overload

import numpy as np

from ..._checks import check_feature_count, check_series_count
from ..._core.answers import LEVEL
from ..._engine.repairer import Repaired, Repairer, Request
from ..._repair.methods.diagnostics import Diagnostics
from ..._repair.options import Method, Options
from ..._repair.windows.sliding import Windows, is_silent
from ..._repair.windows.window import Block
from ..._series import devices
from ..._series.options import Bounds, Kinds, MaxFill, SeriesOptions, Statistic
from ..._series.shaping import DRAWS
from ..._time.closures import Closed
from ..._time.cycles import Period
from ..._types import Floats, Frame, Ints, Mask, Name, Rows
from .fleets import Fleet, Unit, find_units
from .keys import By, find_keys
from .origin import Origin
from .repair import Repair
from .stream_rows import find_streams
from .table import Table, warn_of_empty

MANY_CELLS = 400_000  # from which streams are worth the seconds that new processes take to start
VIOLATED = "some readings of {} break a rule. They stay as they are, and `suspect` has their places"
POOR_MIXING = (
    "the sampler's chains mixed poorly (R-hat {0.r_hat:.2f}, effective sample size "
    "{0.effective_size:.0f}), so its estimates are rough; try the auto method"
)


@overload
def backfill(
    table: Frame,
    method: Method = ...,
    period: Period = ...,
    draws: int = ...,
    seed: int | None = ...,
    *,
    replace_suspects: bool = ...,
    bounds: Bounds = ...,
    kinds: Kinds = ...,
    max_fill: MaxFill = ...,
    level: float = ...,
    progress: Callable[[float], None] | None = ...,
    time: Name | None = ...,
    by: By = ...,
    x: Sequence[Name] = ...,
    statistic: Statistic = ...,
    rules: Sequence[str] | None = ...,
    closed: Closed = ...,
    fleet: Fleet = ...,
) -> Repair[Frame]: ...
@overload
def backfill(
    table: Rows,
    method: Method = ...,
    period: Period = ...,
    draws: int = ...,
    seed: int | None = ...,
    *,
    replace_suspects: bool = ...,
    bounds: Bounds = ...,
    kinds: Kinds = ...,
    max_fill: MaxFill = ...,
    level: float = ...,
    progress: Callable[[float], None] | None = ...,
    time: Name | None = ...,
    by: By = ...,
    x: Sequence[Name] = ...,
    statistic: Statistic = ...,
    rules: Sequence[str] | None = ...,
    closed: Closed = ...,
    fleet: Fleet = ...,
) -> Repair[Floats]: ...
def backfill(
    table: object,
    method: Method = "auto",
    period: Period = None,
    draws: int = 0,
    seed: int | None = None,
    *,
    replace_suspects: bool = False,
    bounds: Bounds = None,
    kinds: Kinds = None,
    max_fill: MaxFill = None,
    level: float = LEVEL,
    progress: Callable[[float], None] | None = None,
    time: Name | None = None,
    by: By = None,
    x: Sequence[Name] = (),
    statistic: Statistic = "median",
    rules: Sequence[str] | None = None,
    closed: Closed = None,
    fleet: Fleet = False,
) -> Repair[Any]:
    """Fill the gaps of `table`, an array or a data frame, from both sides.

    Parameters
    ----------
    method
        "auto" weighs several models by their errors on held-out values, "ffbs" is a Gibbs sampler,
        and "bridge" steers a vector autoregression through each gap.
    period
        The length of a cycle in rows, or of several. By default one is looked for. With a time,
        it may be a duration such as "1d".
    draws, seed
        How many completed tables to draw, and from what seed.
    replace_suspects
        Whether to treat suspect values as missing. Otherwise no observed value changes.
    bounds, kinds, max_fill, rules
        As for `Auto`, but a gap that is longer than `max_fill` stays empty as a whole.
    level
        The share of the true values that an interval should hold.
    progress
        Called now and then with the share that is done.
    time
        The column or index level of the times. By default a pandas `DatetimeIndex` or `PeriodIndex`
        is the time, and without one the rows are equal steps. With a time, absent rows are gaps,
        and the order of the rows does not matter.
    by
        The columns or index levels that tell streams apart, by default the other levels beside a
        time. Each stream is repaired alone, and large ones on all cores.
    x
        The columns that are regressors, such as the weather. They are used, and not filled.
    statistic
        "median" aims at the least absolute error. "mean" gives expected values, which add up.
    closed
        For a time of the day or the week at which a series is never read. By default it is filled
        with no season. "skip" leaves it empty, and "fill" treats it as any gap.
    fleet
        True if the streams are like devices, which then fill each other. Or the column whose value
        those of one fleet share.

    Examples
    --------
    >>> backfill([1.0, 2.0, None, 4.0, 5.0]).mean.round(2).tolist()
    [1.0, 2.0, 3.0, 4.0, 5.0]
    """
    keys = find_keys(table, time, by, fleet)
    series = SeriesOptions(kinds, bounds, max_fill, statistic=statistic, rules=rules or ())
    source = Table(table, keys.names, x)
    check_feature_count(len(source.features))
    names = [source.label] if source.label in series.names() else source.names
    check_series_count(len(names))
    for problem in series.idle_rules(names):
        raise ValueError(problem)
    series.warn_of_unmatched(names)
    options = Options(method, (), draws, replace_suspects, series, level, closed=closed)
    options.check()
    streams = [stream for stream in find_streams(keys, len(source.values)) if len(stream.rows)]
    units = [*find_units(keys, streams, (names, source.values), (source.features, source.inputs))]
    requests = [
        Request(stream.name, stream.step, options._replace(periods=stream.in_steps(period)), seed)
        for stream in (unit.stream for unit in units)
    ]
    tables = np.full((DRAWS + draws + 1, *source.values.shape), np.nan)  # the sd is the last
    one_sided, suspect, silent, filled = np.zeros((4, *source.values.shape), bool)
    found, ignored, checks = dict[Name, str](), dict[Name, dict[str, int]](), []
    done = _repair_all(units, requests, progress or (lambda _: None))
    for unit, (whole, sides, windows) in zip(units, done, strict=True):
        kinds_found, counts = windows.kinds, windows.ignored
        for member in unit.members:
            block, rows = whole.columns(member.columns).rows(member.rows), member.stream.rows
            tables[:, rows] = [*block.tables, block.std]
            one_sided[rows] = sides[member.rows, member.columns]
            suspect[rows], silent[rows] = block.suspect, is_silent(block)
            filled[rows] = block.filled & ~np.isnan(block.mean)
            labels: list[Name] = [(member.stream.key, name) if keys.by else name for name in names]
            known_as = dict(zip(labels, unit.names[member.columns], strict=True))
            found |= devices.own(known_as, kinds_found)
            ignored |= devices.own(known_as, counts)
        checks += [windows.diagnostics] if windows.diagnostics else []
    if progress and not streams:
        progress(1.0)
    if streams:
        warn_of_empty(itertools.compress(source.names, np.ravel(silent.all(axis=0))))
    if violations := [repr(name) for name, counts in ignored.items() if "against a rule" in counts]:
        warnings.warn(VIOLATED.format(", ".join(violations[:12])), stacklevel=2)
    if (diagnostics := Diagnostics.worst(checks)) and diagnostics.poor:
        warnings.warn(POOR_MIXING.format(diagnostics), stacklevel=2)
    mean, lower, upper, *drawn, std = map(source.like, tables)
    marks = source.like(one_sided), source.like(suspect)
    origin = Origin(keys, source, names, streams, units, requests, tables[:DRAWS].copy(), filled)
    named = {"filled": source.like(filled), "_origin": origin}
    return Repair(mean, std, lower, upper, *marks, drawn, diagnostics, found, ignored, **named)


def _repair_all(
    units: list[Unit], requests: list[Request], show: Callable[[float], None]
) -> Iterator[tuple[Block, Mask, Windows]]:
    jobs = [(unit._replace(members=[]), own) for unit, own in zip(units, requests, strict=True)]
    if len(jobs) == 1:
        yield _repair_unit(*jobs[0], show)
        return
    import joblib

    # Even a small stream costs as much as some thousand cells.
    many = sum(unit.values.size + 10_000 for unit in units) > MANY_CELLS
    parallel = joblib.Parallel(-1 if many else 1, return_as="generator")
    for done, result in enumerate(parallel(joblib.delayed(_repair_unit)(*job) for job in jobs), 1):
        show(done / len(jobs))
        yield result


def _repair_unit(
    unit: Unit, request: Request, show: Callable[[float], None] = lambda _: None
) -> tuple[Block, Mask, Windows]:
    width, length = len(unit.names), unit.stream.length
    repairer, places, repaired = Repairer(request, width), list[Ints](), list[Repaired]()
    repairer.progress = lambda rows: show(rows / length)
    for _, place, steps in unit.blocks():
        places.append(place)
        repaired += repairer.push(steps)
    pairs = list(zip([*repaired, *repairer.finish()], places, strict=True))
    block = Block.joined([repaired.block.rows(rows) for repaired, rows in pairs], width)
    return (
        block,
        np.vstack([repaired.one_sided[rows] for repaired, rows in pairs]),
        repairer.windows,
    )
