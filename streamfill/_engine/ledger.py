"""Adding a repair up: by gap and by period, each total with its range.

A total is a sum of expected values, and its range is that of the same sum in many draws. So a
ledger makes a repair of its own, whatever statistic and draws the user's has.
"""

import collections
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from .._numerics.gaps import neighbours, runs_of
from .._repair.windows.sliding import WINDOW
from .._series.shaping import DRAWS, MEAN
from .._series.state import CLOSED
from .._time.cycles import Cycle, span_of
from .._time.grid import Grid
from .._time.stamps import Stamps
from .._time.times import Span
from .._types import Array, Floats, Key, Mask
from .repairer import Repaired, Repairer, Request
from .steps import Steps

MOST_DRAWS, FEWEST_DRAWS, WIDE = 119, 39, 24  # and the series past which there are fewer
MOST_CELLS = 2_000_000  # of a window, whose draws then take some gigabytes
RANGE = "total", "lower", "upper"
SLIP = 0.9  # a counter that falls to more than this share has not been reset


class Entries(NamedTuple):
    """Rows of a table, by column."""

    series: list[Key]
    times: dict[str, Stamps]
    numbers: dict[str, Array]

    @classmethod
    def joined(cls, parts: Sequence["Entries"]) -> "Entries":
        return cls(
            [name for part in parts for name in part.series],
            {name: Stamps.joined([part.times[name] for part in parts]) for name in parts[0].times},
            {name: np.concatenate([p.numbers[name] for p in parts]) for name in parts[0].numbers},
        )

    def of(self, names: Mapping[Key, Key]) -> "Entries":
        """Those of some series, under new names."""
        kept = self.take(np.flatnonzero([name in names for name in self.series]))
        return kept._replace(series=[names[name] for name in kept.series])

    def take(self, rows: Array) -> "Entries":
        return Entries(
            [self.series[row] for row in rows.tolist()],
            {name: times.take(rows) for name, times in self.times.items()},
            {name: numbers[rows] for name, numbers in self.numbers.items()},
        )


def periods_of(every: Cycle, step: Span | None, times: Stamps) -> Grid:
    """A plain number counts steps. `times` are some of the stream's."""
    span = span_of(every)
    if span.size <= 0:
        raise ValueError(f"a total needs a span above zero, got {every!r}")
    if span.unit == "number" and step is not None:
        span = Span(step.unit, span.size * step.size)
    if span.unit == "number" and times.numbers is None:
        raise ValueError(f"the times have no step, so give a duration such as '1d', not {every!r}")
    if span.unit != "number" and (times.counts_steps or (step and step.unit == "number")):
        raise ValueError(f"{every!r} is a duration, so it needs rows with evenly spaced times")
    return Grid(span._replace(size=int(span.size)) if span.size % 1 == 0 else span)


class Ledger:
    """Of one stream. It is given the steps, and sooner or later their times."""

    def __init__(
        self, request: Request, periods: Grid | None, columns: int, patience: float = np.inf
    ) -> None:
        series = dataclasses.replace(request.options.series, statistic="mean")
        draws = max(min(MOST_DRAWS * WIDE // (columns or 2 * WIDE), MOST_DRAWS), FEWEST_DRAWS)
        options = request.options._replace(series=series, draws=draws, replace_codes=True)
        request = request._replace(options=options, seed=request.seed or 0)
        self._repairer, self._level = Repairer(request, columns, patience), options.level
        self._periods, self._layers, self._rows = periods, 1 + draws, 0
        # In a fleet: the slots from and to which each series counts, on the grid of the times.
        self.spans: dict[Key, tuple[int, int]] = {}
        self.grid: Grid | None = None
        self._blocks: collections.deque[tuple[Repaired, Mask]] = collections.deque()
        self._skips: collections.deque[Mask] = collections.deque()
        self._times = Stamps.of([])
        self._kept: Mask = np.zeros(0, bool)
        self._last: dict[Key, Floats] = {}  # each counter's paths, at the end of the last block
        self._gap: dict[Key, tuple[Stamps, Floats]] = {}  # the ends and sums of those still open
        self._period: tuple[Stamps, dict[Key, Floats]] = Stamps.of([]), {}  # and of that
        none = self._times, np.zeros((self._layers + 2, 0))
        self._gaps, self._totals = (
            [self._gap_rows("", none[0], *none)],
            [self._total_rows("", *none)],
        )

    def push(self, steps: Steps) -> None:
        self._rows = min(self._rows + len(steps.values), WINDOW)
        if self._rows * len(steps.names) > MOST_CELLS:
            raise ValueError(
                f"{len(steps.names):,} series are too many to add up at once; "
                f"the limit for so many rows is {MOST_CELLS // self._rows:,}"
            )
        self._skips.append(steps.skipped > 0)
        self._take(self._repairer.push(steps))

    def date(self, times: Stamps, kept: Mask) -> None:
        """A step that is not `kept` is one at which the stream is closed."""
        self._times, self._kept = Stamps.joined([self._times, times]), np.append(self._kept, kept)
        self._take(())

    def finish(self) -> tuple[Entries, Entries]:
        """The gaps and the totals, in order of time."""
        self._take(self._repairer.finish())
        for name, (ends, sums) in self._gap.items():
            self._gaps.append(
                self._gap_rows(name, ends.take(np.s_[:1]), ends.take(np.s_[1:]), sums)
            )
        start, open_sums = self._period
        self._totals += [self._total_rows(name, start, sums) for name, sums in open_sums.items()]
        gaps, totals = map(Entries.joined, (self._gaps, self._totals))
        return _by_time(gaps), _by_time(totals)

    def _take(self, repaired: Iterable[Repaired]) -> None:
        self._blocks.extend((block, self._skips.popleft()) for block in repaired)
        while self._blocks and (size := len(self._blocks[0][1])) <= len(self._times):
            ((names, block, _), skips), rows = (
                self._blocks.popleft(),
                np.flatnonzero(self._kept[:size]),
            )
            times, kinds = self._times.take(rows), self._repairer.windows.kinds
            self._times, self._kept = self._times.take(np.s_[size:]), self._kept[size:]
            if len(rows):
                block, sums = block.rows(rows), {}
                slots = self.grid.locate_all(times)[0] if self.spans and self.grid else rows * 0
                for j, name in enumerate(names):
                    first, last = self.spans.get(name, (-np.inf, np.inf))
                    paths = block.tables[np.r_[MEAN, DRAWS : len(block.tables)], :, j]
                    shut = np.isnan(paths[0]) & (block.verdicts[:, j] == CLOSED)
                    shut |= (slots < first) | (slots > last)
                    amounts = self._amounts(name, paths, shut, kinds.get(name, "gauge"))
                    amounts[:, slots < first + (kinds.get(name) == "counter")] = 0.0
                    gap = block.filled[:, j] & ~shut
                    sums[name] = np.vstack([amounts, gap, ~shut])
                    self._add_gaps(name, times, sums[name], kinds.get(name) == "counter")
                    sums[name][:-2, skips[rows]] = np.nan  # the steps of a silence are unknown
                self._add_periods(times, sums)

    def _amounts(self, name: Key, paths: Floats, shut: Mask, kind: str) -> Floats:
        """[layers, rows]: what each step adds."""
        if kind != "counter":
            self._last[name] = paths[:, -1:].copy()
            added: Floats = np.where(shut, 0.0, paths)
            return added * (np.nan if kind == "angle" else 1.0)
        paths = np.c_[self._last.get(name, paths[:, :1]), paths]
        paths = paths[:, neighbours(np.r_[False, shut][:, None])[0][:, 0]]
        self._last[name], rises = paths[:, -1:].copy(), np.diff(paths)
        usual = rises[0, rises[0] >= 0] if (rises[0] >= 0).any() else np.zeros(1)
        # After a reset it has risen from 0, unless its reading is too high for that.
        anew = np.where(paths[:, 1:] <= 2 * usual.max(), paths[:, 1:].clip(0), usual.mean())
        amounts: Floats = np.where((rises < 0) & (paths[:, 1:] < SLIP * paths[:, :-1]), anew, rises)
        return amounts

    def _add_gaps(self, name: Key, times: Stamps, sums: Floats, counter: bool) -> None:
        """A gap that is still open goes before the rows, as two more: its start and its end."""
        if name in self._gap:
            ends, before = self._gap.pop(name)
            times, sums = Stamps.joined([ends, times]), np.c_[before, before * 0, sums]
            sums[:, 1], gap = 0.0, np.r_[True, True, sums[-2, 2:] > 0]
        else:
            gap = sums[-2] > 0
        starts, stops = runs_of(gap)
        if not len(starts):
            return
        padded = np.pad(sums, ((0, 0), (0, 1)))
        found = np.add.reduceat(padded, np.c_[starts, stops].ravel(), axis=1)[:, ::2]
        found[:-2] += padded[:-2, stops] if counter else 0.0  # its rise to the next reading
        if (closed := len(starts) - int(gap[-1])) < len(starts):
            self._gap[name] = times.take(np.array([starts[-1], stops[-1] - 1])), found[:, closed:]
        first, last = times.take(starts[:closed]), times.take(stops[:closed] - 1)
        self._gaps.append(self._gap_rows(name, first, last, found[:, :closed]))

    def _add_periods(self, times: Stamps, sums: dict[Key, Floats]) -> None:
        if self._periods is None:
            return
        start, before = self._period
        times = Stamps.joined([start, times])
        slots = self._periods.locate_all(times)[0]
        firsts = np.flatnonzero(np.diff(slots, prepend=slots[0] - 1))
        starts = Stamps.of(
            [self._periods.start(int(slots[row]), times[row]) for row in firsts.tolist()]
        )
        self._period = starts.take(np.s_[-1:]), {}
        for name, rows in sums.items():
            earlier = before.get(name, np.zeros((len(rows), len(start))))
            found = np.add.reduceat(np.c_[earlier, rows], firsts, axis=1)
            self._totals.append(self._total_rows(name, starts.take(np.s_[:-1]), found[:, :-1]))
            self._period[1][name] = found[:, -1:]

    def _gap_rows(self, name: Key, starts: Stamps, ends: Stamps, sums: Floats) -> Entries:
        numbers = {"steps": sums[-2].astype(np.int64), **self._ranges(sums)}
        return Entries([name] * len(starts), {"start": starts, "end": ends}, numbers)

    def _total_rows(self, name: Key, starts: Stamps, sums: Floats) -> Entries:
        numbers = {**self._ranges(sums), "estimated": sums[-2] / sums[-1].clip(1)}
        entries = Entries([name] * len(starts), {"time": starts}, numbers)
        return entries.take(np.flatnonzero(sums[-1])) if self.spans else entries

    def _ranges(self, sums: Floats) -> dict[str, Floats]:
        """Past what the draws can show, a range grows as a normal one would."""
        total, draws = sums[0], np.sort(sums[1:-2], axis=0)
        beyond = max(round((1 - self._level) / 2 * (len(draws) + 1)), 1)
        rank = min(beyond, len(draws) // 2)
        scale = special.ndtri((1 - self._level) / 2) / special.ndtri(rank / (len(draws) + 1))
        below, above = np.maximum([total - draws[rank - 1], draws[-rank] - total], 0.0) * scale
        slight = 1e-9 * np.abs(total)
        lower = np.maximum(total - below * (below > slight), np.where(draws[0] < 0, -np.inf, 0.0))
        ends = np.minimum(lower, total), total + above * (above > slight)
        return dict(zip(RANGE, (total, *ends), strict=True))


def _by_time(entries: Entries) -> Entries:
    first = next(iter(entries.times.values()))
    return entries.take(np.argsort(first.positions(first.counts_steps), kind="stable"))
