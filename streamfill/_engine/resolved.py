"""What a stream's settings come to, in steps and seconds."""

import math
from collections.abc import Collection, Mapping, Sequence

from .._core.answers import checked_level
from .._series.options import Pair, SeriesOptions, Statistic, key_for
from .._time.clock import Timing
from .._time.cycles import horizon_in_steps
from .._time.grid import Grid
from .._time.times import SECOND, Span, Time, parse_span

MAX_GAP = 1_000_000
LARGEST_RECORD = 8 * 2**20 - 2_000  # bytes, which is what Kafka's managed services take
LONGEST_HORIZON = 5_000  # steps, at which ten series nearly fill such a record
IDLE_STEP = 60.0  # seconds that count as one step of idleness, where the step is no duration


class ResolvedSettings:
    """Takes the fields of `Settings`, and raises ValueError if they don't go together."""

    def __init__(
        self,
        *,
        model: str,
        period: Sequence[str],
        bounds: Mapping[str, Pair],
        kinds: Mapping[str, str],
        max_fill: Mapping[str, str],
        level: float,
        horizon: str | None,
        anomaly_rate: float,
        min_change: Mapping[str, float],
        statistic: Statistic,
        rules: Sequence[str],
        fleet: bool | str,
        context: tuple[str, ...],
        step: str | None,
        origin: Time | None,
        grace: str,
        aggregate: str | None,
        max_gap: int,
        retire_after: int,
        max_streams: int,
    ) -> None:
        self.model, self.aggregate, self.max_gap = model, aggregate, max_gap
        self.retire_after, self._max_streams, self._kinds = retire_after, max_streams, kinds
        self.step = span = None if step is None else parse_span(step)
        if span and span.size <= 0:
            raise ValueError("step must be above zero")
        if span is None and (aggregate or origin is not None or parse_span(grace).in_steps(None)):
            raise ValueError("aggregate, grace and origin need a step")
        if span is None and (fleet or context):
            raise ValueError("a fleet or a context needs a step, at which the streams meet")
        self.fleet, self.context = fleet, context
        self.periods = [parse_span(cycle).in_steps(span) for cycle in period]
        if not all(2 <= steps <= 1e9 for steps in self.periods):
            raise ValueError(f"a period must be from 2 to 1e9 steps, got {', '.join(period)}")
        self.grace = parse_span(grace).in_steps(span)
        if self.grace > MAX_GAP:
            raise ValueError(f"grace must be at most {MAX_GAP:,} steps")
        longest = {n: math.floor(parse_span(s).in_steps(span) + 1e-9) for n, s in max_fill.items()}
        self.series = SeriesOptions(
            kinds or None,
            bounds or None,
            longest or None,
            anomaly_rate,
            statistic,
            rules,
            min_change or None,
        )
        self.level, self.horizon = checked_level(level), _horizon(horizon, span)
        self.grid = Grid(span, origin) if span else None
        self.timing = Timing(self.grid, max_gap, aggregate, self.grace)
        self.seconds = span.microseconds() / SECOND if span and span.unit != "number" else 0.0

    def is_held(self, name: str) -> bool:
        return self._kinds.get(str(key_for(name, self._kinds))) == "held"

    def is_idle(self, heard: float | None, now: float) -> bool:
        """Whether a stream that was last heard from then is to be dropped."""
        return heard is not None and now - heard > self.retire_after * (self.seconds or IDLE_STEP)

    def check_horizon(self, names: Collection[str], limit: int = LARGEST_RECORD) -> None:
        """Raise ValueError if a record of these series could pass `limit` bytes, as JSON."""
        step = 64 + sum(len(name.encode(errors="replace")) + 136 for name in names)
        if self.horizon and (self.horizon + 3) * step > limit:
            raise ValueError(
                f"a horizon of {self.horizon:,} steps would make a record of {len(names):,} series "
                f"larger than {limit:,} bytes; {max(limit // step - 3, 0):,} steps would fit"
            )

    def check_streams(self, present: int) -> None:
        if present >= self._max_streams:
            raise ValueError(f"there are {present:,} streams already, the limit (max_streams)")


def _horizon(given: str | None, step: Span | None) -> int:
    if given is None:
        return 0
    if (steps := parse_span(given).in_steps(step)) > LONGEST_HORIZON:
        raise ValueError(
            f"a horizon of {steps:,.0f} steps would make each record too large; "
            f"the limit is {LONGEST_HORIZON:,}"
        )
    return horizon_in_steps(given, step)
