"""What each column of a whole table holds."""

import collections
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamfill._types import Floats, Ints, Mask

from ..cells import EMPTY, NUMBER, TEXT, TIME, Arrow, kind

EXAMPLES = 60_000  # cells that are looked at one by one, in all
_WHOLE, _PLAIN, _OTHER = range(3)


@dataclass
class Facts:
    """Cells are counted by their form, and a few of each form stand for the rest."""

    kinds: collections.Counter[str] = field(default_factory=collections.Counter)
    examples: list[str] = field(default_factory=list)  # from all over the table
    fractions: int = 0  # numbers that are more than digits
    wholes: int = 0  # and those that are not, counted exactly

    @property
    def kind(self) -> str:
        present = [found for found in self.kinds if found != EMPTY]
        return max(
            present, key=lambda sort: (self.kinds[sort], sort in (TIME, NUMBER)), default=EMPTY
        )

    @property
    def is_whole(self) -> bool:
        return self.kind == NUMBER and not self.fractions and not self.kinds[TEXT]


def survey(batches: Iterable[Arrow], width: int, rows: int, missing: Sequence[str]) -> list[Facts]:
    columns = [Facts() for _ in range(width)]
    for batch in batches:
        most = int(np.clip(EXAMPLES * len(batch) / (width * rows), 3, 200))
        flat = pa.concat_arrays(batch.columns[:width])
        for form, found in enumerate(_forms(flat)):
            places = np.flatnonzero(found)
            owners, texts = places // len(batch), flat.take(places)
            counts: Ints = np.ones(len(places), np.int64)
            if form == _OTHER:  # a thousand times "NA" must not hide the one that is a number
                keys = owners * len(flat) + pc.dictionary_encode(texts).indices.to_numpy()
                _, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
                order = np.argsort(firsts)
                owners, texts, counts = (
                    owners[firsts[order]],
                    texts.take(firsts[order]),
                    counts[order],
                )
            sizes = np.bincount(owners, minlength=width)
            chosen, shares = _spread(sizes, most)
            weights = np.ceil(counts[chosen] * shares).astype(int).tolist()
            cells = texts.take(chosen).to_pylist()
            for column, cell, weight in zip(owners[chosen].tolist(), cells, weights, strict=True):
                facts, sort = columns[column], kind(cell, missing) if form == _OTHER else NUMBER
                facts.kinds[sort] += weight
                facts.fractions += weight * (sort == NUMBER and form != _WHOLE)
                facts.examples += [cell] * (sort != EMPTY)
            if form == _WHOLE:
                for column in np.flatnonzero(sizes).tolist():
                    columns[column].wholes += int(sizes[column])
    return columns


def _forms(cells: Arrow) -> tuple[Mask, Mask, Mask]:
    unsigned = pc.ascii_ltrim(cells, "-")
    whole = pc.ascii_is_decimal(unsigned).to_numpy(False)
    pointless = pc.replace_substring(unsigned, ".", "", max_replacements=1)
    plain = pc.ascii_is_decimal(pointless).to_numpy(False)
    return whole, plain & ~whole, ~plain & (pc.binary_length(cells).to_numpy() > 0)


def _spread(sizes: Ints, most: int) -> tuple[Ints, Floats]:
    """Of groups that follow each other: evenly spaced members, and how many each stands for."""
    taken = np.minimum(sizes, most)
    groups = np.repeat(np.arange(len(sizes)), taken)
    ranks = np.arange(len(groups)) - (taken.cumsum() - taken)[groups]
    within = ranks * (sizes[groups] - 1) // np.maximum(taken[groups] - 1, 1)
    return (sizes.cumsum() - sizes)[groups] + within, sizes[groups] / taken[groups]
