"""What a repair is asked for."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from .._core.answers import LEVEL, checked_level
from .._series.options import SeriesOptions
from .._series.shaping import DRAWS
from .._time.closures import Closed
from .._types import Floats

Method = Literal["auto", "ffbs", "bridge"]
Seed = int | Sequence[int] | None

MAX_DRAWS = 1_000
_STRATA, _NORMAL = 32, NormalDist()
_DENSITIES = [_NORMAL.pdf(_NORMAL.inv_cdf(k / _STRATA)) for k in range(1, _STRATA)]
STRATA: Floats = -np.diff([0.0, *_DENSITIES, 0.0]) * _STRATA  # the mean normal score of each


class Options(NamedTuple):
    method: Method = "auto"
    periods: Sequence[float] = ()
    draws: int = 0
    replace_suspects: bool = False
    series: SeriesOptions = SeriesOptions()
    level: float = LEVEL
    day: float = 0.0  # in rows, if they have a local clock
    likely_period: float | None = None  # that the calendar suggests, and the rows may overrule
    closed: Closed = None
    replace_codes: bool = False  # the sentinels and the readings out of bounds, of the suspects

    @property
    def strata(self) -> Floats:
        return STRATA if self.series.statistic == "mean" else STRATA[:0]

    @property
    def layers(self) -> int:
        return DRAWS + self.draws + len(self.strata)

    def check(self) -> None:
        checked_level(self.level)
        if self.method not in ("auto", "ffbs", "bridge"):
            raise ValueError(f"method must be 'auto', 'ffbs' or 'bridge', got {self.method!r}")
        if self.closed not in (None, "skip", "fill"):
            raise ValueError(f"closed must be 'skip' or 'fill', got {self.closed!r}")
        if not 0 <= self.draws <= MAX_DRAWS:
            raise ValueError(f"draws must be from 0 to {MAX_DRAWS:,}, got {self.draws!r}")
