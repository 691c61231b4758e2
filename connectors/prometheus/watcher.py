"""The loop of `watch`. Every step is asked for by its time, so none is lost or taken twice."""

import logging
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

from streamfill._engine.records import RecordData

from ..notices.logs import warn_once
from ..web.client import Unavailable
from .ahead import Lookahead
from .api import MOST_CELLS, MOST_POINTS, Source
from .board import Board
from .following import Followed
from .lateness import LateSamples

SAVE_EVERY = 300.0  # seconds
LONGEST_WAIT = 10.0  # seconds between two tries
SHORTEST_LIFE = 5.0  # seconds by which a step may be overdue before the last one is withdrawn

_log = logging.getLogger("streamfill")


class Stopped(BaseException):
    """Ends a wait, for the server or for the next step."""


class Timing(NamedTuple):
    """In milliseconds."""

    step: int
    grace: int
    history: int


class Watcher:
    def __init__(
        self,
        source: Source,
        followed: Followed,
        timing: Timing,
        most: int,
        save: Callable[[], None],
        horizons: Mapping[str, Lookahead],
    ) -> None:
        self._source, self._followed, self._timing = source, followed, timing
        self._most, self._save, self._saved = most, save, time.monotonic()
        self._horizons, self._late = horizons, LateSamples(source)
        self.board = Board(source, followed.streams.settings.level)
        self._learning = followed.due is None  # anomalies of the history page nobody
        self._stopping = self._taking = False
        self._batch, self._failures = MOST_POINTS, 0

    def stop(self) -> None:
        """For a signal's handler. A step or a save that has begun is finished first."""
        stopping, self._stopping = self._stopping, True
        if not (self._taking or stopping):
            raise Stopped

    def run(self, expected: int) -> None:
        """Until it is stopped. `expected` is how many series the queries have now."""
        try:
            while not self._stopping:
                self.board.beat()
                time.sleep(min(self.turn(expected), LONGEST_WAIT))
        except Stopped:
            pass
        self._save()
        _log.info("stopped")

    def turn(self, expected: int) -> float:
        """Take the steps that are over, or a batch of them. Returns the seconds to wait."""
        followed, (step, grace, history) = self._followed, self._timing
        steps = 0
        try:
            now, asked = self._source.now(), time.monotonic()
            last = (now - grace) // step * step
            if followed.due is None:
                followed.due = last - history // step * step
            width = max(expected, len(followed.members) + len(followed.refused), 1)
            steps = min((last - followed.due) // step + 1, self._batch, MOST_CELLS // width + 1)
            found = self._source.read(followed.due, steps) if steps > 0 else []
        except Unavailable as error:
            return self._fail(error, steps)
        if self._failures:
            _log.info("Prometheus answers again")
        self._failures, self._batch = 0, min(2 * self._batch, MOST_POINTS)
        if steps < -1:
            warn_once("the last step is ahead of Prometheus' clock; waiting for that to pass it")
        self._taking = True
        for records in followed.take(found, max(steps, 0), step, self._most):
            self.board.progress(followed, (followed.due - step) / 1000)
            self.board.score(records)
            self._announce(records)
            if followed.due > last:
                due = asked + (followed.due + grace - now) / 1000
                until = due + max(2 * step / 1000, SHORTEST_LIFE)
                for ahead in self._horizons.values():
                    ahead.work(followed, last, max(step / 4000, 1.0) / len(self._horizons))
                bands = {label: ahead.bands for label, ahead in self._horizons.items()}
                self.board.show(followed.members, records, bands, until)
                self._late.look(last, found)
            if self._stopping:
                break
        self._keep(caught_up=followed.due > last)
        self._taking = False
        wait = asked + (followed.due + grace - now) / 1000 - time.monotonic()
        return 0.0 if self._stopping else max(wait, 0.0)

    def _announce(self, records: list[RecordData]) -> None:
        if not self._learning:
            for record in records:
                for name, anomaly in record.get("anomalies", {}).items():
                    self.board.flag(name)
                    query, labels, _ = self._followed.members[name]
                    _log.info(
                        "an anomaly",
                        extra={"query": query, "labels": labels, "step": record["time"], **anomaly},
                    )

    def _keep(self, *, caught_up: bool) -> None:
        learned = self._learning and caught_up
        if learned:
            self._learning, size = False, len(self._followed.members)
            _log.info(
                "learned the history; following", extra={"steps": self.board.steps, "series": size}
            )
        if learned or time.monotonic() - self._saved > SAVE_EVERY:
            self._saved = time.monotonic()
            try:
                self._save()
            except OSError as error:  # the last file still holds, and the steps since can be read
                _log.error("the state can't be saved; going on", extra={"reason": str(error)})

    def _fail(self, error: Unavailable, steps: int) -> float:
        """The batch may have been too large for the server, so the next is smaller."""
        self.board.failures, self.board.trouble = self.board.failures + 1, str(error)
        if steps > 1:
            self._batch = max(steps // 4, 1)
            if error.status in (200, 400, 413, 422):
                return 0.0
        self._failures += 1
        if self._failures & (self._failures - 1) == 0:  # ever more rarely
            _log.warning("no answer; retrying", extra={"reason": str(error)})
        return min(0.25 * 2.0 ** min(self._failures, 10), max(self._timing.step / 1000, 1.0))
