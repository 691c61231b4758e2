"""The inside of `Auto`: its groups of series, its search for a period, and its saved state."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .. import _parts
from .._checks import check_series_count
from .._core.core import Core, new_buffers, unchanged
from .._jit import Many, pin
from .._numerics.threads import one_blas_thread
from .._series import periods
from .._series.buffers import LEARN, PREDICT
from .._series.layer import lengthen_gaps
from .._series.options import SeriesOptions
from .._state import container
from .._state.carrying import Axes, carry
from .._time.cycles import as_periods, is_whole_days
from .._types import Floats, Json, Name, Part
from . import grouping, layout, leading, migration
from .kernels import horizon
from .kernels import state as k
from .kernels import steps as kernels
from .moving import carry_groups
from .plan import LONE_GROUP, MAX_BINS, Plan, regroup

MAX_FEATURES, MAX_PERIODS = 64, 6
FIRST_REVIEW, RAREST_REVIEW = 200, 1_600  # steps
EXACT_SKIP = 64  # steps of a silence that are filtered one by one, beside a part of a cycle


class AutoCore(Core[k.Auto]):
    kind = "Auto"
    _step = staticmethod(kernels.step)
    _run = staticmethod(kernels.run)

    def __init__(self, cycles: list[float], options: SeriesOptions) -> None:
        super().__init__(options)
        if len(cycles) > MAX_PERIODS:
            raise ValueError(f"the limit is {MAX_PERIODS} periods")
        self._plan, self._searching = Plan([], [], cycles), not cycles
        self._supposed: float | None = None

    @property
    def seasons(self) -> list[float]:
        return self._plan.seasons

    def after_step(self) -> None:
        if self._searching and self._state.shared.search[k.DUE] <= 0:
            self._search()
        if self._state.shared.review[0] <= 0:
            self._review()

    def suppose(self, period: float) -> None:
        """Start with this period, which the search may still overrule."""
        self._supposed = period
        self._plan = self._plan._replace(periods=[period])

    def uses(self, feature: Name) -> bool:
        return True

    def _check_size(self, series: list[Name], features: list[Name]) -> None:
        check_series_count(len(series))
        if len(features) > MAX_FEATURES:
            raise ValueError(f"{len(features):,} regressors are past the limit of {MAX_FEATURES}")

    def groups(self) -> Sequence[k.Group]:
        return self._state.groups if self.series else ()

    def _rebuild(self, series: list[Name], features: list[Name]) -> k.Auto:
        grouped = regroup(self._plan.groups, series)
        return self._build(series, self._plan._replace(groups=grouped, features=features))

    def _replan(self, plan: Plan) -> None:
        """Between two steps, so the answers in the buffers stay."""
        self._state = pin(self._build(self.series, plan)._replace(buffers=self._state.buffers))

    def _build(self, series: list[Name], plan: Plan) -> k.Auto:
        groups = layout.new_groups(plan, {name: place for place, name in enumerate(series)})
        if self.series:
            carry_groups(groups, plan, self._state.groups, self._plan)
        shared = self._new_shared(plan)
        self._plan = plan
        buffers = new_buffers(len(series), len(plan.features), screened=True)
        layer = self._new_layer(series, asked=False)
        return k.Auto(len(groups), Many(groups), layout.new_calendar(plan), shared, buffers, layer)

    def _new_shared(self, plan: Plan) -> k.Shared:
        features, size = plan.features, len(plan.features)
        shared = k.Shared(
            clock=np.zeros(1, np.int64),
            review=np.array([FIRST_REVIEW], np.int64),
            phases=np.zeros(len(plan.seasons)),
            feature_value=np.full(size, np.nan),
            feature_origin=np.full(size, np.nan),
            feature_scale=np.zeros(size),
            feature_past=np.zeros((k.FEATURE_PASTS, size)),
            search=np.array([periods.REVIEWS[0], 0, 1], np.int64),
            history=np.zeros((periods.ROWS * self._searching, periods.CHANNELS), np.float32),
        )
        for name, array in shared._asdict().items() if self.series else ():
            axes: Axes = {0: (plan.seasons, self._plan.seasons)} if name == "phases" else {}
            if "feature" in name:
                axes = {array.ndim - 1: (features, self.features)}
            if array.size:
                carry(array, getattr(self._state.shared, name), axes)
        return shared

    @one_blas_thread()
    def _review(self) -> None:
        """Regroup the series, and find their leaders. Reviews get rarer as the model ages."""
        clock = int(self._state.shared.clock[0])
        self._state.shared.review[0] = min(max(clock, FIRST_REVIEW), RAREST_REVIEW)
        groups = grouping.better_groups(self.groups(), self._plan)
        if groups and not _parts.MUTED[_parts.REGROUPING]:
            self._replan(self._plan._replace(groups=groups))
        found = [] if _parts.MUTED[_parts.LEADERS] else leading.find(self.groups(), clock)
        if found and not self._plan.led:
            self._replan(self._plan._replace(led=True))
        for lead in found:
            leading.follow(self.groups(), lead)

    @one_blas_thread()
    def _search(self) -> None:
        """Look for the period in the record so far, and set the next time to."""
        search, history = self._state.shared.search, self._state.shared.history
        _, steps, width = search.tolist()
        current = next(iter(self._plan.periods), None)
        found = periods.find_period(history[: steps // width].astype(float), width, current)
        found = found or self._supposed
        if steps // width >= periods.ROWS:
            if found is not None and periods.ROWS * width > 12 * found:
                self._searching = False
            elif width < periods.WIDEST_ROW:
                halved = history[::2] + history[1::2]
                history[: len(halved)], history[len(halved) :], width = halved, 0, 2 * width
            else:
                history[:], steps, width = 0, 0, 1
        due = min(
            rows * width for rows in periods.REVIEWS if rows * width > steps or not self._searching
        )
        search[:] = due - steps, steps, width
        if found != current or not self._searching:
            self._replan(self._plan._replace(periods=[] if found is None else [found]))

    def run_rows(
        self, level: float, table: Floats, inputs: Floats, fills: Floats, forecasts: Floats
    ) -> None:
        start = 0
        while start < len(table):
            shared = self._state.shared
            due = min(shared.review[0], shared.search[k.DUE] if self._searching else math.inf)
            stop = start + max(int(due), 1)
            super().run_rows(
                level, *(part[start:stop] for part in (table, inputs, fills, forecasts))
            )
            self.after_step()
            start = stop

    def _forecast(self, state: k.Auto, inputs: Floats, path: Floats) -> None:
        state.buffers.inputs[:] = inputs[0]
        self._step(state, PREDICT, 0, 0, 0)
        past = [array for name, array in state.shared._asdict().items() if "feature" in name]
        with unchanged(past if self.features else ()):
            horizon.forecast(state, inputs, path)

    def skip(self, steps: int) -> None:
        """Filter enough of the silence to end in phase. For the rest, make the levels uncertain."""
        cycle = next(iter(self._plan.periods), math.inf)
        filtered = min(steps, EXACT_SKIP)
        filtered += round(math.fmod(steps - filtered, cycle)) if cycle <= MAX_BINS * 4 else 0
        shared, rest = self._state.shared, max(steps - filtered, 0)
        shared.clock[0] = (int(shared.clock[0]) + rest) % 2**52
        lengthen_gaps(self._state.layer, rest)
        self.load({}, {})
        for group in self.groups():
            group.stage[0] = kernels.PACKED
        for _ in range(steps - rest):
            self._step(self._state, LEARN, 0, 0, 0)
        shared.search[:], shared.history[:] = (periods.REVIEWS[0], 0, 1), 0
        for group in self.groups():
            span = group.series.high - group.series.low
            for expert in group.experts:
                drift = np.diag(np.minimum(rest * expert.belief.slow**2, span**2))
                expert.belief.covariance[:] += layout.packed(
                    np.tile(drift, (len(expert.belief.mean),) * 2)
                )
            group.stage[0] = kernels.PACKED

    def turn_days(self, steps: float, day: float) -> None:
        for season, period in enumerate(self._plan.seasons):
            self._state.shared.phases[season] += steps * is_whole_days(period, day)
        for group in self.groups():
            group.stage[0] = kernels.PACKED

    def noise_covariance(self) -> Floats:
        covariance = np.zeros((len(self.series),) * 2)
        for group in self.groups():
            belief = group.experts[k.JOINT].belief
            deviation = belief.slow * group.series.unit
            block = belief.correlation * np.outer(deviation, deviation)
            covariance[np.ix_(group.members, group.members)] = block
        return covariance

    def forecast_covariance(self) -> Floats:
        """The mixture's own sds, with the correlations of the joint expert's forecast."""
        covariance = np.zeros((len(self.series),) * 2)
        for group in self.groups():
            scratch = group.experts[k.JOINT].scratch
            spread = scratch.spread.copy()
            np.fill_diagonal(spread, scratch.predicted[1])
            scale = self._state.buffers.forecast[1, group.members] / np.sqrt(scratch.predicted[1])
            covariance[np.ix_(group.members, group.members)] = spread * np.outer(scale, scale)
        return covariance

    def _plan_to_save(self) -> Json:
        groups = self._plan.groups if self.series else []
        return {
            "groups": groups,
            "periods": self._plan.periods,
            "led": self._plan.led,
            "searching": self._searching,
            "supposed": self._supposed,
        }

    def _adopt(self, header: Json) -> None:
        plan = header["plan"]
        groups = [list(group) for group in plan["groups"]]
        names = [name for group in groups for name in group]
        too_large = any(len(group) > LONE_GROUP for group in groups)
        if too_large or len(set(names)) < len(names) or len(plan["periods"]) > MAX_PERIODS:
            raise ValueError("its groups or periods are impossible")
        self._plan = Plan(groups, [], as_periods(plan["periods"]), bool(plan.get("led")))
        self._searching = bool(plan["searching"])
        self._supposed = next(iter(as_periods(plan["supposed"])), None)

    def _migrated(self, version: int, arrays: container.Arrays) -> container.Arrays:
        if version == 1:
            members = [group.members for group in self.groups()]
            arrays = {**arrays, **migration.from_version_1(arrays, members)}
        arrays = super()._migrated(version, arrays)
        return {**arrays, **migration.from_version_2(arrays, self.groups())}

    def _own_parts(self) -> Iterator[Part]:
        yield from ((name, array, ...) for name, array in self._state.shared._asdict().items())
        for index, group in enumerate(self.groups()):
            yield from ((f"{index}.{n}", a, part) for n, a, part in layout.learned_arrays(group))

    def _fill_state(self, arrays: container.Arrays) -> None:
        super()._fill_state(arrays)
        for name, array, _ in self._own_parts():
            if name.endswith(("correlation", "ties.products")):
                np.copyto(array, array.T.copy(), where=np.tri(len(array), dtype=bool))
        _, steps, width = self._state.shared.search
        ages = [self._state.shared.clock[0], *(group.common.age[0] for group in self.groups())]
        counted = all(0 <= age < 2**53 for age in ages) and 1 <= width <= periods.WIDEST_ROW
        if not counted or not 0 <= steps + self._state.shared.search[k.DUE] <= periods.ROWS * width:
            raise ValueError("its clock is impossible")
        for group in self.groups():
            leading.check(group)
