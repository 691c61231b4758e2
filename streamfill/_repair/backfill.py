"""The library's way in to repairing a table."""

import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, overload

import numpy as np

from .._frames.table import Table, warn_of_empty
from .._gaps import beyond_ends
from .._models.answers import LEVEL
from .._models.auto.core import check_series_count
from .._models.cycles import as_periods
from .._series.shaping import DRAWS, LOWER, MEAN, UPPER
from .._series.told import Bounds, Kinds, MaxFill, SeriesOptions
from .._types import Floats, Frame, Name, Rows
from .diagnostics import Diagnostics
from .options import Method, Options
from .window import Block
from .windows import Windows, is_silent

Result = TypeVar("Result")

POOR_MIXING = (
    "the sampler's chains mixed poorly (R-hat {0.r_hat:.2f}, effective sample size "
    "{0.effective_size:.0f}), so its estimates are rough; try the auto method"
)


@dataclass(frozen=True)
class Repair(Generic[Result]):
    """A repaired table. All up to `suspect` are tables like the input.

    mean, std, lower, upper
        An observed value is its own mean, with an sd of 0.
    one_sided
        True for an estimate before a series' first value or after its last.
    suspect
        True for an observed value that all the others contradict, a sentinel, or one out of bounds.
    draws
        Completed tables that carry the uncertainty, for `pool`.
    diagnostics
        For "ffbs", `r_hat` and `effective_size`.
    kinds
        The kind in force for each series.
    ignored
        By series and reason, how many readings went out as they came but were not learned from.
    """

    mean: Result
    std: Result
    lower: Result
    upper: Result
    one_sided: Result
    suspect: Result
    draws: list[Result]
    diagnostics: Diagnostics | None
    kinds: dict[Name, str] = field(default_factory=dict)
    ignored: dict[Name, dict[str, int]] = field(default_factory=dict)


@overload
def backfill(
    table: Frame,
    method: Method = ...,
    period: float | Sequence[float] | None = ...,
    draws: int = ...,
    seed: int | None = ...,
    *,
    replace_suspects: bool = ...,
    bounds: Bounds = ...,
    kinds: Kinds = ...,
    max_fill: MaxFill = ...,
    level: float = ...,
    progress: Callable[[float], None] | None = ...,
) -> Repair[Frame]: ...
@overload
def backfill(
    table: Rows,
    method: Method = ...,
    period: float | Sequence[float] | None = ...,
    draws: int = ...,
    seed: int | None = ...,
    *,
    replace_suspects: bool = ...,
    bounds: Bounds = ...,
    kinds: Kinds = ...,
    max_fill: MaxFill = ...,
    level: float = ...,
    progress: Callable[[float], None] | None = ...,
) -> Repair[Floats]: ...
def backfill(
    table: object,
    method: Method = "auto",
    period: float | Sequence[float] | None = None,
    draws: int = 0,
    seed: int | None = None,
    *,
    replace_suspects: bool = False,
    bounds: Bounds = None,
    kinds: Kinds = None,
    max_fill: MaxFill = None,
    level: float = LEVEL,
    progress: Callable[[float], None] | None = None,
) -> Repair[Any]:
    """Fill the gaps of an array or a data frame from both sides. Its rows are equal steps.

    Parameters
    ----------
    method
        "auto" weighs several models by their errors on held-out values, "ffbs" is a Gibbs sampler,
        and "bridge" steers a vector autoregression through each gap.
    period
        The length of a cycle in rows, or of several. By default one is looked for.
    draws, seed
        How many completed tables to draw, and from what seed.
    replace_suspects
        Whether to treat suspect values as missing. Otherwise no observed value changes.
    bounds, kinds, max_fill
        As for `Auto`, but a gap that is longer than `max_fill` stays empty as a whole.
    progress
        Called now and then with the share that is done.

    Examples
    --------
    >>> backfill([1.0, 2.0, None, 4.0, 5.0]).mean.round(2).tolist()
    [1.0, 2.0, 3.0, 4.0, 5.0]
    """
    source, told = Table(table), SeriesOptions(kinds, bounds, max_fill)
    values, names = source.values, source.names
    check_series_count(len(names))
    told.warn_of_unmatched(names)
    windows = Windows(
        Options(method, as_periods(period), draws, replace_suspects, told, level), seed
    )
    blocks: list[Block] = []
    for start in range(0, len(values), 1000):
        blocks += [block for block, _ in windows.push(values[start : start + 1000], names)]
        if progress:
            progress(sum(len(block.mean) for block in blocks) / len(values))
    blocks += [block for block, _ in windows.finish()]
    nothing = Block(np.tile(values, (DRAWS + draws, 1, 1)), values, *[values > 0] * 3)
    whole = Block(
        *(np.concatenate(parts, axis=-2) for parts in zip(*blocks or [nothing], strict=True))
    )
    _extend_backward(whole, told.longest_fills(names))
    if len(values):
        warn_of_empty(itertools.compress(names, np.ravel(is_silent(whole).all(axis=0))))
    if windows.diagnostics and windows.diagnostics.poor:
        warnings.warn(POOR_MIXING.format(windows.diagnostics), stacklevel=2)
    mean, lower, upper, *drawn = map(source.like, whole.tables)
    return Repair(
        mean=mean,
        std=source.like(whole.std),
        lower=lower,
        upper=upper,
        one_sided=source.like(beyond_ends(values) & ~np.isnan(whole.mean)),
        suspect=source.like(whole.suspect),
        draws=drawn,
        diagnostics=windows.diagnostics,
        kinds=windows.kinds,
        ignored=windows.ignored,
    )


def _extend_backward(block: Block, longest: Floats) -> None:
    """A series that begins after the first window keeps its earliest estimate before that."""
    for j, silent in enumerate(is_silent(block).T if len(block.std) else ()):
        empty = np.isnan(block.mean[:, j])
        empty[(begun := int(silent.argmin())) :] = False
        if empty.any() and begun <= longest[j]:
            first = np.flatnonzero(empty)[-1] + 1
            later = block.tables[:DRAWS, first:, j]
            block.tables[:, empty, j] = block.tables[:, first : first + 1, j]
            block.std[empty, j] = block.std[first, j] + np.nanstd(later[MEAN])
            block.tables[LOWER, empty, j] = np.nanmin(later)
            block.tables[UPPER, empty, j] = np.nanmax(later)
