"""The repair of a file whose streams are in fleets, or have a context. It is held in memory."""

import heapq
import itertools
from collections.abc import Iterator

import numpy as np

from streamfill._checks import MAX_SERIES
from streamfill._engine.records import RecordData, repair_records
from streamfill._engine.repairer import Repaired, Repairer, Request
from streamfill._engine.together import Joined, joined, with_context
from streamfill._repair.options import Options
from streamfill._repair.windows.sliding import Windows
from streamfill._series import devices
from streamfill._time.closures import Closure
from streamfill._time.stamps import Stamps

from ..notices.errors import UserError
from ..notices.words import saying_warnings
from .gathering import Gathering
from .pipeline import Pipeline

Timed = Iterator[tuple[int, RecordData]]  # with their slots


class Together:
    def __init__(
        self, gathering: Gathering, pipeline: Pipeline, options: Options, seed: int | None
    ) -> None:
        self._gathering, self._pipeline = gathering, pipeline
        self._options, self._seed = options, seed
        self.windows: dict[str, Windows] = {}  # of each stream or fleet

    def records(self, *, by_time: bool) -> Iterator[RecordData]:
        """Each stream's from its first row to its last: in order of time, or stream by stream."""
        gathering, found = self._gathering, dict[str, Timed]()
        pasts = [stream.past() for stream in gathering.finish() if stream.timeline.names]
        try:
            with saying_warnings():
                for unit in joined(pasts, gathering.fleets, MAX_SERIES):
                    found |= self._repair(unit)
        except ValueError as error:
            raise UserError(str(error)) from None
        streams = [found[past.name] for past in pasts]
        pairs = (
            heapq.merge(*streams, key=lambda pair: pair[0])
            if by_time
            else itertools.chain(*streams)
        )
        return (record for _, record in pairs)

    def _repair(self, unit: Joined) -> dict[str, Timed]:
        resolved, pipeline = self._gathering.resolved, self._pipeline
        whole = with_context(unit.past, self._gathering.context, resolved.context, held=False)
        request = Request.of(whole.name, resolved, self._options, self._seed)
        repairer, found = Repairer(request, len(whole.steps.names)), dict[str, Timed]()
        ((_, block, one_sided),) = repairer.repair_all([whole.steps])
        windows = self.windows[whole.name] = repairer.windows
        kinds, ignored, labels = windows.kinds, windows.ignored, {}
        for past, rows, columns in unit.members:
            names = dict(zip(past.steps.names, whole.steps.names[columns], strict=True))
            labels[past.name] = {key: name for name, key in names.items()}
            pipeline.describe_later(
                past.name, devices.own(names, kinds), devices.own(names, ignored)
            )
            pipeline.summary.add_closed(past.name, devices.own(names, windows.closed))
            own = Repaired(
                past.steps.names, block.columns(columns).rows(rows), one_sided[rows, columns]
            )
            times = self._gathering.streams[past.name].times()
            records = repair_records(past.name, self._options.method, times, own)
            found[past.name] = zip(past.slots.tolist(), records, strict=True)
        self._add_up(unit._replace(past=whole), request, labels)
        return found

    def _add_up(self, unit: Joined, request: Request, labels: dict[str, dict[str, str]]) -> None:
        accounts, whole = self._pipeline.accounts, unit.past
        if not (accounts and (ledger := accounts.new_ledger(request, len(whole.steps.names)))):
            return
        times, given = (
            Stamps.of(list(map(whole.time_of, whole.slots.tolist()))),
            np.zeros(len(whole.slots), bool),
        )
        for past, rows, _ in unit.members:
            given[rows] |= self._gathering.streams[past.name].given()
            span = int(past.slots[0]), int(past.slots[-1])
            ledger.spans |= dict.fromkeys(labels[past.name], span)
        closure = self._options.closed != "fill" and Closure.of(
            times.take(np.flatnonzero(given)), whole.grid
        )
        ledger.grid = whole.grid
        ledger.push(whole.steps)
        ledger.date(times, given | ~closure.covers(times) if closure else np.ones(len(times), bool))
        gaps, totals = ledger.finish()
        for name, names in labels.items():
            accounts.found[name] = gaps.of(names), totals.of(names)
