"""What each column of a whole table holds."""

import collections
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow.compute as pc

from .cells import EMPTY, NUMBER, TEXT, TIME, kind
from .rows import Arrow

EXAMPLES = 60_000  # cells that are looked at one by one, in all
_WHOLE, _PLAIN, _OTHER = range(3)


@dataclass
class Facts:
    """Cells are counted by their form, and a few of each form stand for the rest."""

    kinds: collections.Counter[str] = field(default_factory=collections.Counter)
    examples: list[str] = field(default_factory=list)  # from all over the table
    fractions: int = 0  # numbers that are more than digits

    @property
    def kind(self) -> str:
        present = [found for found in self.kinds if found != EMPTY]
        return max(present, key=lambda own: (self.kinds[own], own in (TIME, NUMBER)), default=EMPTY)

    @property
    def is_whole(self) -> bool:
        return self.kind == NUMBER and not self.fractions and not self.kinds[TEXT]


def survey(batches: Iterable[Arrow], width: int, rows: int, missing: Sequence[str]) -> list[Facts]:
    columns = [Facts() for _ in range(width)]
    for batch in batches:
        most = int(np.clip(EXAMPLES * len(batch) / (width * rows), 3, 200))
        for facts, column in zip(columns, batch.columns, strict=False):
            _note(facts, column, most, missing)
    return columns


def _note(facts: Facts, column: Arrow, most: int, missing: Sequence[str]) -> None:
    unsigned = pc.ascii_ltrim(column, "-")
    whole = pc.ascii_is_decimal(unsigned).to_numpy(False)
    plain = pc.ascii_is_decimal(
        pc.replace_substring(unsigned, ".", "", max_replacements=1)
    ).to_numpy(False)
    other = ~plain & (pc.binary_length(column).to_numpy() > 0)
    for form, rows in enumerate(map(np.flatnonzero, (whole, plain & ~whole, other))):
        if not len(rows):
            continue
        # Among the other cells, a thousand times "NA" must not hide the one that is a number.
        counted = pc.value_counts(column.take(rows)) if form == _OTHER else None
        distinct = column.take(rows) if counted is None else counted.field("values")
        chosen = np.unique(np.linspace(0, len(distinct) - 1, most).astype(int))
        counts = np.ones(len(distinct)) if counted is None else counted.field("counts").to_numpy()
        weights = np.ceil(counts[chosen] * len(distinct) / len(chosen)).astype(int).tolist()
        for cell, weight in zip(distinct.take(chosen).to_pylist(), weights, strict=True):
            found = kind(cell, missing) if form == _OTHER else NUMBER
            facts.kinds[found] += weight
            facts.fractions += weight * (found == NUMBER and form != _WHOLE)
            facts.examples += [cell] * (found != EMPTY)
