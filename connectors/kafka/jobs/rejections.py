"""What is said of a tick that a stream's clock did not use, or that came under the wrong key."""

from streamfill._time.arrivals import Discard
from streamfill._time.clock import Clock
from streamfill._time.times import Time

from ...notices.logs import warn_once
from .late import warn_too_old

_DISCARDS = {
    "late": "late: the step of {} had closed. Raise grace, or set an aggregate",
    "too old": "the step of {} had closed, and is too old for `repair`. Raise history",
    "absurd time": "the time {} is far from those around it",
    "ahead": "the time {} was ahead of the stream's other ticks",
    "replaced": "a later tick for the step of {} has another value. Set an aggregate to use both",
    "lost": "the ticks after {} were deleted, and its step may not have been published",
}


def describe(reason: str, time: Time) -> tuple[str, str]:
    """The headers `kind` and `reason` of the rejected message."""
    return reason.replace(" ", "_"), _DISCARDS[reason].format(time)


def judge_late(tick: Discard, clock: Clock, history: int, live: bool) -> tuple[str, bool]:
    """Whether it is late or too old, and whether `repair` is to hear of it."""
    kept_until = clock.slot_of(tick.time) + history
    # After a silence that the wall clock filled, the rest of a backlog is still to come.
    if too_old := not live or kept_until < max(clock.newest[0], clock.due - 1):
        warn_too_old("ticks are older than history, which is too old for repair", tick)
    return "too old" if too_old else "late", kept_until >= clock.newest[0]


def warn_of_key(name: str, key: str | None) -> None:
    fault = "have no key" if key is None else "are not keyed by their stream"
    text = f"ticks {fault}. A stream that is spread over partitions gets a model on each"
    warn_once(text, name, stream=name, key=key, remedy="key them by stream, or pass --rekey")
