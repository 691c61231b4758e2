"""One stream of a file or a pipe on its way to a repair, as ticks or as blocks."""

import collections
from collections.abc import Iterable, Iterator

import numpy as np

from .._checks import check_feature_count, check_series_count
from .._time.arrivals import Discarder, Tag
from .._time.clock import Clock, Closed
from .._time.times import Time
from .._types import Numbers
from .ledger import Ledger
from .records import RecordData, repair_records
from .repairer import Repaired, Repairer, Request
from .resolved import ResolvedSettings
from .steps import Answers, Steps, as_table
from .ticks import Checked
from .timeline import Timeline

PATIENCE = 2_000  # steps by which a row may be out of order
BATCH = 500


class Backfiller:
    """Its answers come thousands of steps late, and in order. `Repairer` has the last two."""

    def __init__(
        self,
        request: Request,
        resolved: ResolvedSettings,
        discard: Discarder,
        columns: Iterable[str] = (),
        patience: float = 0.0,
    ) -> None:
        self.clock = Clock(request.stream, resolved.timing, discard, PATIENCE)
        self._timeline = Timeline(request.stream, resolved, self.clock)
        self._timeline.names = dict.fromkeys(columns)
        check_series_count(len(self.series))
        self.repairer = Repairer(request, len(self.series), patience)
        self.ledger: Ledger | None = None  # which is given the steps too
        self.steps, self._method = 0, request.options.method
        self._closed: list[tuple[Numbers, Numbers, int, float]] = []  # as in `Steps`
        self._features: dict[str, None] = {}
        self._times: collections.deque[Time] = collections.deque()

    @property
    def series(self) -> list[str]:
        return list(self._timeline.names)

    def check_room(self, series: list[str], features: list[str]) -> None:
        check_series_count(len(series))
        check_feature_count(len(features))

    def push(self, tick: Checked, tag: Tag = None) -> Iterator[RecordData]:
        """A tick with no slot raises at once. The records are made lazily."""
        if tick.features and not tick.features.keys() <= self._features.keys():
            check_feature_count(len(features := self._features | dict.fromkeys(tick.features)))
            self._features = features
        return self._take(self._timeline.accept(self._timeline.place(tick, tag)))

    def finish(self) -> Iterator[RecordData]:
        yield from self._take(self._timeline.flush())
        yield from self._hand_over()
        yield from self._records(self.repairer.finish())

    def push_block(self, steps: Steps, *, detailed: bool) -> Iterable[Answers]:
        self.steps += len(steps.values)
        return map(_as_answers, self._push(steps))

    def finish_blocks(self) -> Iterable[Answers]:
        return map(_as_answers, self.repairer.finish())

    def _push(self, steps: Steps) -> Iterator[Repaired]:
        if self.ledger:
            self.ledger.push(steps)
        return self.repairer.push(steps)

    def _take(self, closed: Iterable[Closed]) -> Iterator[RecordData]:
        timeline = self._timeline
        for number, slot, skipped in closed:
            jump = timeline.ahead(number) - timeline.ahead(number - skipped - 1)
            values = slot.values(timeline.resolved.aggregate)
            self._closed.append((values, slot.features, skipped, jump))
            # The newest tick is thousands of steps on, and may be in another zone.
            later = self.clock.open
            like = later[min(later)].like if slot.like is None and later else slot.like
            self._times.append(timeline.time_of(number, like))
            timeline.times.pop(number, None)
            if skipped or len(self._closed) >= BATCH:
                yield from self._hand_over()

    def _hand_over(self) -> Iterator[RecordData]:
        if self._closed:
            (rows, inputs, *others), self._closed = zip(*self._closed, strict=True), []
            names, features = self.series, list(self._features)
            table, known = as_table(rows, names), as_table(inputs, features)
            steps = Steps(names, table, features, known, *map(np.array, others))
            yield from self._records(self._push(steps))

    def _records(self, repaired: Iterable[Repaired]) -> Iterator[RecordData]:
        for result in repaired:
            times = [self._times.popleft() for _ in result.one_sided]
            yield from repair_records(self._timeline.name, self._method, times, result)


def _as_answers(repaired: Repaired) -> Answers:
    names, block, _ = repaired
    return Answers(names, block.tables, block.filled & ~np.isnan(block.mean), block.suspect)
