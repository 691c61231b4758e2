"""The forecasts of `watch --horizon`.

A near one is the live model's. A day is thousands of steps of 15 s, and far past what that model
has been tried on. So for a far one the history is read again at a coarser step, and a new model
learns that. Nothing of it is saved.
"""

import itertools
import logging
import math
import time
from collections.abc import Iterator, Mapping

import numpy as np

from streamfill._api.loading import new_core
from streamfill._core import batch
from streamfill._core.core import AnyCore
from streamfill._engine.settings import Settings, resolve
from streamfill._series.buffers import LOWER, MEAN, UPPER
from streamfill._time.cycles import likely_period
from streamfill._types import Floats, Json

from ..notices.logs import log_once
from ..web.client import Unavailable
from .api import Source
from .following import Followed

NEAR = 96  # steps
COARSE = 48  # steps to a horizon, for a series whose history is half as long again, or more
POINTS = 480  # of a history. A shorter one is cut into so many, from which a drift can be told
FARTHEST = 30_000  # steps
TOGETHER = 16  # series in one model
REST = 20.0  # times as long as the work took, and at least a 1,440th of the horizon

Band = list[float]  # the forecast, and the ends of its interval


class Lookahead:
    """For one horizon. Times are in milliseconds."""

    def __init__(self, source: Source, settings: Settings, horizon: int, history: int) -> None:
        self._source, self._settings = source, settings
        self._horizon, self._history = horizon, max(history, 2 * horizon)
        self.bands: Mapping[str, Band] = {}
        self._round: Iterator[None] | None = None
        self._due = self._spent = 0.0

    def work(self, followed: Followed, last: int, seconds: float) -> None:
        """For about so long at most. `last` is the time of the step that was just taken."""
        if (began := time.monotonic()) < self._due:
            return
        self._round = self._round or self._renew(followed, last)
        try:
            for _ in self._round:
                if time.monotonic() - began > seconds:
                    self._spent += time.monotonic() - began
                    return
        except Unavailable as error:
            self.bands = {}
            log_once(
                logging.ERROR,
                "there is no forecast for a horizon",
                self._horizon,
                reason=str(error),
            )
        spent, self._spent, self._round = self._spent + time.monotonic() - began, 0.0, None
        self._due = began + max(REST * spent, self._horizon / 1_440_000)

    def _renew(self, followed: Followed, last: int) -> Iterator[None]:
        bands: dict[str, Band] = {}
        if (steps := math.ceil(self._horizon / self._source.step)) <= NEAR:
            for core in followed.cores():
                bands |= self._forecast(core, steps)
                yield
        else:
            wanted, stride = set(followed.members), self._horizon // COARSE
            width = len(wanted) + len(followed.refused) + 1
            found = self._read(
                wanted, last, stride, min(self._history // stride + 1, POINTS), width
            )
            ages = {name: len(own) - np.isnan(own).argmin() for name, own in found.items()}
            young = {name for name in wanted if ages.get(name, 1) < 1.5 * COARSE}
            yield from self._learn({n: found[n] for n in found if n not in young}, stride, bands)
            if young:
                span = stride * int(max(ages.get(name, 1) for name in young))
                stride = max(span // POINTS, self._source.step, self._horizon // FARTHEST)
                found = self._read(young, last, stride, span // stride + 1, width)
                yield from self._learn(found, stride, bands)
        self.bands = bands

    def _read(
        self, names: set[str], last: int, stride: int, points: int, width: int
    ) -> dict[str, Floats]:
        found = self._source.sample(last, points, stride, width)
        return {series.name: series.values for series in found if series.name in names}

    def _learn(
        self, found: dict[str, Floats], stride: int, bands: dict[str, Band]
    ) -> Iterator[None]:
        resolved, rest = resolve(self._settings), iter(found)
        told = resolved.periods or [likely_period(resolved.step) or 0.0]
        cycles = [steps * self._source.step / stride for steps in told]
        while names := list(itertools.islice(rest, TOGETHER)):
            table = np.column_stack([found[name] for name in names])
            rows = len(table) - np.isnan(table).all(axis=1).argmin()
            periods = tuple(str(round(cycle, 6)) for cycle in cycles if 2 <= cycle <= rows / 1.5)
            changes: Json = {"step": None, "period": periods, "max_fill": {}}
            core = new_core(self._settings.model_copy(update=changes))
            batch.run(core, [*names], table, [], table[:, :0], (0, 0))
            bands |= self._forecast(core, round(self._horizon / stride))
            yield

    def _forecast(self, core: AnyCore, steps: int) -> dict[str, Band]:
        rows = core.forecast(steps, (), self._settings.level)[-1, [MEAN, LOWER, UPPER]]
        bands = zip(map(str, core.series), rows.T.tolist(), strict=True)
        return {name: band for name, band in bands if not math.isnan(band[0])}
