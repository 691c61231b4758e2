"""Repairing a table of equal steps that is all in memory."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._series.shaping import DRAWS, LOWER, MEAN, UPPER
from ..._types import Floats, Name
from ..methods.diagnostics import Diagnostics
from ..options import Options, Seed
from .sliding import Windows, is_silent
from .window import Block


class Whole(NamedTuple):
    block: Block
    kinds: dict[Name, str]
    ignored: dict[Name, dict[str, int]]
    diagnostics: Diagnostics | None


def repair_whole(
    values: Floats,
    names: list[Name],
    ahead: Floats,
    options: Options,
    seed: Seed,
    progress: Callable[[int], None] | None = None,
) -> Whole:
    """`progress` is given the number of rows that are done. There must be one at least."""
    windows, blocks = Windows(options, seed), list[Block]()
    for part in (slice(start, start + 1000) for start in range(0, len(values), 1000)):
        blocks += [block for block, _ in windows.push(values[part], names, ahead[part].tolist())]
        if progress:
            progress(sum(len(block.mean) for block in blocks))
    blocks += [block for block, _ in windows.finish()]
    whole = Block.joined(blocks, len(names))
    _extend_backward(whole, options.series.longest_fills(names))
    return Whole(whole, windows.kinds, windows.ignored, windows.diagnostics)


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
