"""Whole numbers that measure nothing: identifiers, counts of the rows, quality flags and times."""

import itertools
import re
from collections.abc import Callable, Sequence, Set
from typing import NamedTuple

from ..cells import is_unit
from .names import FLAG_NAME, ID_NAME, MAYBE_ID_NAME, TIME_NAME, is_key_name

_MOST_FLAGS = 16
_MOST_CHANGES = 3  # values of an identifier in one stream, as when a meter is exchanged
_LONG, _TOO_LONG = 6, 16  # digits: of no likely constant reading, and more than a float holds


class Identifiers(NamedTuple):
    live: bool  # then a number that has not changed yet proves nothing
    modelled: Set[str]  # names that a saved state has as series, which stay so

    def include(
        self, name: str, first: Sequence[str], cells: Sequence[str], variety: Callable[[], int]
    ) -> bool:
        """For a column of whole numbers. `cells` are from all over it, and `first` from its top.

        `variety` gives the most distinct ones that any one stream has.
        """
        lengths = {len(cell) for cell in cells}
        if name in self.modelled:
            return False
        if FLAG_NAME.fullmatch(name):
            return variety() <= _MOST_FLAGS
        timed = TIME_NAME.fullmatch(name) and lengths <= {8, 10, 12, 13, 14}
        timed = timed or (name.startswith("column") and _are_epochs(first))
        if timed or ID_NAME.fullmatch(name) or min(lengths) >= _TOO_LONG:
            return True
        named = MAYBE_ID_NAME.fullmatch(name)
        if named and _counts_rows(first, self.live):
            return True
        measured = is_unit(re.split(r"[\s_]", name)[-1]) or name.endswith(("]", ")"))
        if self.live or measured or len(cells) < 5 or not all(map(_may_be_code, cells)):
            return False
        padded, long = any(cell[0] == "0" for cell in cells), min(lengths) >= _LONG
        if named or is_key_name(name):
            return variety() <= (_MOST_CHANGES if long and len(cells) >= 30 else 1)
        round_ = any(cell.endswith("000") or int(cell[-10:]) % 1024 == 0 for cell in cells[:1])
        return (padded or (long and not round_)) and variety() == 1


def _may_be_code(cell: str) -> bool:
    return cell.isdecimal() and bool(cell.strip("0"))


def _are_epochs(cells: Sequence[str]) -> bool:
    """Such as the end of each row's interval."""
    epochs = [int(cell) for cell in cells if re.fullmatch(r"1[0-9]{9}([0-9]{3})?", cell)]
    steps = [after - before for before, after in itertools.pairwise(epochs)]
    return len(steps) > 3 and bool(steps[0]) and 2 * steps.count(steps[0]) > len(cells)


def _counts_rows(cells: Sequence[str], live: bool) -> bool:
    numbers = [int(cell[:99]) for cell in cells if cell.isdecimal()]
    steps = [after - before for before, after in itertools.pairwise(numbers)]
    return 2 * max(steps.count(1), steps.count(-1)) > len(steps) or (live and not steps)
