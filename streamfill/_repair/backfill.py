"""The library's way in to repairing a table."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._gaps import beyond_ends
from .._models.answers import LEVEL, quantiles
from .._models.auto.model import MAX_SERIES
from .._models.components import as_periods
from .._series.told import Bounds, SeriesOptions
from .._tables import Table, warn_of_empty
from .._types import Floats
from .diagnostics import Diagnostics
from .options import Method, Options
from .window import Block
from .windows import Windows

POOR_MIXING = (
    "the sampler's chains mixed poorly (R-hat {0.r_hat:.2f}, effective sample size "
    "{0.effective_size:.0f}), so its estimates are rough; try the auto method"
)


@dataclass(frozen=True)
class Repair:
    """A repaired table. All but the last two are tables like the input.

    mean, std, lower, upper
        An observed value is its own mean, with an sd of 0.
    one_sided
        True for an estimate before a series' first value or after its last.
    suspect
        True for an observed value that all the others contradict.
    draws
        Completed tables that carry the uncertainty, for `pool`.
    diagnostics
        For "ffbs", `r_hat` and `effective_size`.
    """

    mean: Any
    std: Any
    lower: Any
    upper: Any
    one_sided: Any
    suspect: Any
    draws: list[Any]
    diagnostics: Diagnostics | None


def backfill(
    table: Any,
    method: Method = "auto",
    period: float | Sequence[float] | None = None,
    draws: int = 0,
    seed: int | None = None,
    *,
    replace_suspects: bool = False,
    bounds: Bounds = None,
    level: float = LEVEL,
    progress: Callable[[float], None] | None = None,
) -> Repair:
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
    bounds
        As for `Auto`.
    progress
        Called now and then with the share that is done.

    Examples
    --------
    >>> backfill([1.0, 2.0, None, 4.0, 5.0]).mean.round(2).tolist()
    [1.0, 2.0, 3.0, 4.0, 5.0]
    """
    source, half_width = Table(table), quantiles(level)[-1]
    values, limits = source.values, SeriesOptions(bounds=bounds).limits(source.names).T
    if values.shape[1] > MAX_SERIES:
        raise ValueError(f"{values.shape[1]:,} series are past the limit of {MAX_SERIES:,}")
    windows = Windows(Options(method, as_periods(period), draws, replace_suspects), seed)
    blocks: list[Block] = []
    for start in range(0, len(values), 1000):
        blocks += [block for block, _ in windows.push(values[start : start + 1000])]
        if progress:
            progress(sum(len(block.mean) for block in blocks) / len(values))
    blocks += [block for block, _ in windows.finish()]
    nothing = Block(values, values, np.tile(values, (draws, 1, 1)), values > 0, values > 0)
    whole = Block(
        *(np.concatenate(parts, axis=-2) for parts in zip(*blocks or [nothing], strict=True))
    )
    _extend_backward(whole)
    if len(values):
        warn_of_empty(n for n, v in zip(source.names, whole.mean[0], strict=True) if np.isnan(v))
    if windows.diagnostics and windows.diagnostics.poor:
        warnings.warn(POOR_MIXING.format(windows.diagnostics), stacklevel=2)
    mean, lower, upper, *tables = within_limits(whole, half_width, limits)
    masks = map(source.like, (beyond_ends(values) & ~np.isnan(mean), whole.suspect))
    estimates = map(source.like, (mean, whole.std, lower, upper))
    return Repair(*estimates, *masks, list(map(source.like, tables)), windows.diagnostics)  # type: ignore[call-arg]


def within_limits(block: Block, half_width: float, limits: Floats) -> list[Floats]:
    """The mean, the two ends of the interval and each draw, with estimates kept within bounds."""
    half = half_width * block.std
    tables = [block.mean, block.mean - half, block.mean + half, *block.draws]
    return [np.where(block.filled, np.clip(table, *limits), table) for table in tables]


def _extend_backward(block: Block) -> None:
    """A series that begins after the first window keeps its earliest estimate before that."""
    for j, column in enumerate(np.isnan(block.mean).T if len(block.mean) else ()):
        if first := int(column.argmin()):
            for table in block[:3]:
                table[..., :first, j] = table[..., first : first + 1, j]
            block.std[:first, j] += np.std(block.mean[first:, j])
