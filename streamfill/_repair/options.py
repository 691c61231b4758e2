"""What a repair is asked for."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from .._core.answers import LEVEL, quantiles
from .._series.options import SeriesOptions
from .._series.shaping import DRAWS
from .._time.closures import Closed
from .._types import Floats
from .draws import STRATA

Method = Literal["auto", "ffbs", "bridge"]
Seed = int | Sequence[int] | None

MAX_DRAWS = 1_000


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
        quantiles(self.level)
        if self.method not in ("auto", "ffbs", "bridge"):
            raise ValueError(f"method must be 'auto', 'ffbs' or 'bridge', got {self.method!r}")
        if self.closed not in (None, "skip", "fill"):
            raise ValueError(f"closed must be 'skip' or 'fill', got {self.closed!r}")
        if not 0 <= self.draws <= MAX_DRAWS:
            raise ValueError(f"draws must be from 0 to {MAX_DRAWS:,}, got {self.draws!r}")
