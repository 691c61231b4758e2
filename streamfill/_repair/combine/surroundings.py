"""What the network knows of a cell: guesses at its value, and how things stand around it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._numerics.gaps import Estimate, median, neighbours
from ..._types import Floats, Ints, Mask
from .network import Singles

AROUND, CYCLES = 8, 7  # rows to either side of a gap; and cycles to either side of a cell
FURTHEST = 8.0  # sds from the mixture, for a guess


class Described(NamedTuple):
    inputs: Singles  # [inputs, cells]
    guesses: Singles  # [guesses, cells] in sds from the mixture, which is the first


def describe(
    seen: Floats,
    cells: Mask,
    candidates: list[Estimate],
    mixture: Estimate,
    periods: Sequence[float],
) -> Described:
    """`cells` are among the gaps of `seen`."""
    missing, (rows, series) = np.isnan(seen), np.nonzero(cells)
    filled = np.where(missing, mixture.mean, seen)
    mean, std = filled[cells], mixture.std[cells] + 1e-9
    before, after = (side[cells] for side in neighbours(missing))

    def at(when: Ints) -> Floats:
        """The cells' series in other rows, in sds from the cells' estimates."""
        found: Floats = filled.take(when.clip(0, len(seen) - 1) * seen.shape[1] + series)
        scores: Floats = (found - mean) / std
        return scores

    earlier, later = at(before - np.c_[:AROUND]), at(after + np.c_[:AROUND])
    guesses = [(candidate.mean[cells] - mean) / std for candidate in candidates]
    guesses += [earlier[0], later[0]]
    guesses += [median(np.r_[earlier[:count], later[:count]]) for count in (2, 4, AROUND)]
    around = np.r_[earlier, later]
    others = [*at(rows + np.c_[[-2, -1, 1, 2]]), *earlier[1:3], *later[1:3]]
    others += [np.where(rows - before <= after - rows, earlier[0], later[0])]
    others += [around.min(axis=0), around.max(axis=0)]
    others += [np.abs(np.diff(side[:5], axis=0)).mean(axis=0) for side in (earlier, later)]
    others += [mean, np.log(std)]
    others += [2 * np.log(each.std[cells] / std + 1e-9) for each in candidates[:3]]
    others += [(end(seen, axis=0)[series] - mean) / std / 3 for end in (np.nanmin, np.nanmax)]
    bounded = [1 / (rows - before), 1 / (after - rows), np.log(after - before) / 3]
    bounded += [missing.mean(axis=1)[rows]]
    if periods and (cycles := min(CYCLES, int(len(seen) / periods[0] / 2))):
        shifts = (periods[0] * np.c_[np.r_[-cycles:0, 1 : cycles + 1]]).round().astype(int)
        shifts = np.where((rows + shifts < 0) | (rows + shifts >= len(seen)), -shifts, shifts)
        # The same gap in other cycles, with its ends moved to those of this one.
        echoes, way = at(rows + shifts), (rows - before) / (after - before)
        moved = echoes + (1 - way) * (earlier[0] - at(before + shifts))
        moved += way * (later[0] - at(after + shifts))
        guesses += [median(echoes), median(moved)]
        guesses += [moved[[0, -1]].mean(axis=0), moved[[cycles - 1, cycles]].mean(axis=0)]
        others += [moved.std(axis=0)]
        bounded += [wave(2 * np.pi * rows / periods[0]) for wave in (np.sin, np.cos)]
    offered, ones = np.array(guesses, np.float32), np.ones(len(rows))
    inputs = np.vstack([offered, np.abs(offered), others], dtype=np.float32)
    return Described(
        np.vstack([inputs / (1 + np.abs(inputs)), bounded], dtype=np.float32),
        np.vstack([0 * ones, offered.clip(-FURTHEST, FURTHEST), -ones, ones], dtype=np.float32),
    )
