"""Whole streams that are repaired or forecast together: in fleets, or beside a context."""

import collections
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._types import Ints, Key
from .context import Context
from .forecaster import Past
from .steps import Steps
from .wide import SPLIT, Device, Wide, in_parts


class Joined(NamedTuple):
    past: Past
    members: list[tuple[Past, Ints, slice]]  # each with its rows and its columns
    wide: Wide | None = None


def joined(pasts: Sequence[Past], fleets: Mapping[str, str], most: int) -> Iterator[Joined]:
    """`fleets` has the fleet of each stream that is in one. A model takes `most` series."""
    members = collections.defaultdict(list)
    for past in sorted(pasts, key=lambda past: past.name * (past.name in fleets)):
        if past.name in fleets:
            members[fleets[past.name]].append(past)
        else:
            yield Joined(past, [(past, np.arange(len(past.slots)), slice(len(past.steps.names)))])
    for name, fleet in members.items():
        parts = list(in_parts(fleet, lambda p: len(p.steps.names) + len(p.steps.features), most))
        if len(parts) > 1:
            warnings.warn(SPLIT.format(name, most), stacklevel=2)
        for k, part in enumerate(parts):
            wide = Wide.of([Device(past.name, past.slots, *past.steps[:4]) for past in part])
            # The local clock is that of the device with the most steps.
            longest = int(np.argmax([len(past.slots) for past in part]))
            jumps = np.zeros(len(wide.slots))
            jumps[wide.cells[longest][0]] = part[longest].steps.jumps
            skipped = np.diff(wide.slots, prepend=wide.slots[0] - 1) - 1
            steps = Steps(wide.names, wide.values, wide.features, wide.inputs, skipped, jumps)
            last = max(part, key=lambda past: past.slots[-1])
            past = last._replace(name=f"{name} {k}", steps=steps, slots=wide.slots)
            yield Joined(past, [(p, *cell) for p, cell in zip(part, wide.cells, strict=True)], wide)


def with_context(past: Past, context: Context, streams: Sequence[str], *, held: bool) -> Past:
    """A value is `held` until the next for a live model. A repair draws a line between them."""
    if not (streams and past.grid):
        return past
    inputs = list[dict[Key, float]]()
    for run in np.split(past.slots, np.flatnonzero(np.diff(past.slots) > 1) + 1):
        if held:
            inputs += [context.at(streams, past.grid, slot)[0] for slot in run.tolist()]
        else:
            inputs += context.between(streams, past.grid, int(run[0]), len(run))
    return past._replace(steps=past.steps.beside(inputs))
