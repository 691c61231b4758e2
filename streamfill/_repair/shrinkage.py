"""How far to go from a plain estimate toward a bolder one, by their errors on hidden values.

The best way is the lowest point of the parabola through the absolute errors at 0, 1/2 and 1.
"""

import numpy as np

from .._parts import Switch
from .._types import Floats, Ints

_PLAIN_GAINS = Switch("repair plain gains")
BORROWED = 1.5  # gaps: how much the other series' score counts in that of one
PROOF, LONG_GAP = 8.0, 15  # gaps after which the score alone decides; and cells worth one more
PLAIN = 3.0  # a gain past this factor needs fewer gaps
_WAYS = np.c_[[0.0, 0.5, 1.0]]


def shrinkage(
    miss: Floats, lead: Floats, worth: Floats | float = 1.0, groups: Ints | None = None
) -> float:
    """The best way, less what chance alone could have shown. Errors in one group go together.

    `miss` is the truth less the plain estimate, and `lead` the bolder one less the plain.
    """
    way = float(_lowest_point(*(worth * np.abs(miss - _WAYS * lead)).sum(axis=1)))
    gains = worth * (np.abs(miss) - np.abs(miss - way * lead))
    gains = gains if groups is None else np.bincount(groups, gains)
    evidence = gains.sum() / (np.sqrt(gains @ gains) + 1e-300)
    return way * float(np.clip(evidence - 1.0, 0.0, 1.0))


def by_series(miss: Floats, lead: Floats, worth: Floats, gaps: Ints, p: int) -> Floats:
    """The same for each of p series. One has too few gaps for a test, so it leans on the others.

    `gaps` has a number for each cell's gap, whose remainder by p is the series.
    """
    sums = np.array(
        [np.bincount(gaps % p, loss, p) for loss in worth * np.abs(miss - _WAYS * lead)]
    )
    distinct, members = np.unique(gaps, return_inverse=True)
    most = np.zeros(len(distinct))  # a gap counts as much as its cell that counts most
    np.maximum.at(most, members, worth)
    tried = np.bincount(distinct % p, most, p)
    # Where both were exactly right, the series is flat, and needs only the plain estimate.
    shares = np.where(sums[2] > 0, sums / (sums[0] + sums[2] + 1e-300), _WAYS)
    pooled = shares @ tried / max(tried.sum(), 1e-9)
    plainness = max(pooled[0] / (PLAIN * pooled[2] + 1e-300), 1.0) if _PLAIN_GAINS else 1.0
    proven = min((len(distinct) + len(gaps) / LONG_GAP) / PROOF * plainness, 1.0) ** 2
    return proven * _lowest_point(*(tried * shares + BORROWED * pooled[:, None]))


def _lowest_point(plain: Floats, half: Floats, bold: Floats) -> Floats:
    slope, bend = 3 * plain - 4 * half + bold, plain - 2 * half + bold
    way: Floats = np.clip(slope / np.maximum(4 * bend, 1e-9 * plain + 1e-300), 0.0, 1.0)
    return way
