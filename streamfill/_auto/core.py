"""The inside of `Auto`: building its districts, its upkeep between steps, and its saved plan."""

import functools
import math
from collections.abc import Sequence
from threading import get_ident
from typing import Any

import numpy as np

from .._checks import check_feature_count, check_series_count
from .._core.answers import LEVEL
from .._core.core import EXACT_SKIP, Core, Parts, new_buffers, silent_rows
from .._jit import Many, Pattern, pack, pin, with_fields
from .._numerics.threads import one_blas_thread
from .._parts import Switch, muted
from .._series.buffers import PATH, RUN, STD, Block
from .._series.options import SeriesOptions
from .._series.periods import REVIEWS, ROWS
from .._state import container, schema
from .._time.cycles import as_periods, is_whole_days
from .._types import Floats, Ints, Json, Name
from . import grouping, search, step
from .candidates.kalman import VARIANCE, Filter
from .inputs import bends, leaders
from .inputs.calendar import MAX_BINS
from .inputs.regressors import Regressors
from .plan import LONE_GROUP, Plan, regroup
from .pretrained import outlook
from .state import FIRST_REVIEW, Auto, Common, District

MAX_PERIODS = 6
RAREST_REVIEW = 1_600  # steps
_PRETRAINED = Switch("pretrained")


class AutoCore(Core[Auto]):
    kind = "Auto"
    _step = staticmethod(step.step)

    def __init__(self, cycles: list[float], options: SeriesOptions) -> None:
        super().__init__(options)
        if len(cycles) > MAX_PERIODS:
            raise ValueError(f"the limit is {MAX_PERIODS} periods")
        self._plan = Plan([], [], cycles, searching=0 if cycles else REVIEWS[0])
        self._supposed: float | None = None

    @property
    def seasons(self) -> list[float]:
        return self._plan.seasons

    def suppose(self, period: float) -> None:
        """Start with this period, which the search may still overrule."""
        self._supposed = period
        self._plan = self._plan._replace(periods=[period])

    def uses(self, feature: Name) -> bool:
        return True

    def districts(self) -> Sequence[District]:
        return self._state.districts if self.series else ()

    def columns(self) -> Sequence[str]:
        """The names of what the candidates propose."""
        return next(iter(self._plan.district_axes()), {}).get("candidate", ())

    def _check_size(self, series: list[Name], features: list[Name]) -> None:
        check_series_count(len(series))
        check_feature_count(len(features))

    def _width(self) -> int:
        return len(self.series)

    # Building.

    def _rebuild(self, series: list[Name], features: list[Name]) -> Json:
        plan = self._plan._replace(groups=regroup(self._plan.groups, series), features=features)
        buffers = new_buffers(len(series), len(features), screened=True)
        thread = self.thread if self.series else get_ident()
        built = self._build(series, plan, thread)
        layer = self._new_layer(series, asked=False)
        state = Auto(*built, buffers, pack(Pattern(layer)) if len(plan.groups) == 1 else pin(layer))
        return {"_state": state, "_plan": plan, "thread": thread}

    def _replan(self, plan: Plan, going: search.Search | None = None) -> None:
        """Between two steps, so the answers in the buffers stay."""
        thread = self.thread * (self.thread == get_ident())
        size, districts, common, ahead = self._build(self.series, plan, thread)
        common.maintenance[0] = 1
        common = common._replace(search=going or common.search)
        state = Auto(size, districts, common, ahead, self.buffers, self._state.layer)
        vars(self).update(_state=pin(state), _plan=plan, thread=thread)

    def _build(
        self, series: list[Name], plan: Plan, thread: int
    ) -> tuple[int, Many, Common, Regressors]:
        """A district whose axes are the same as before is not built again.

        Scratch is as large as the state. So models share it within a `thread` other than 0.
        """
        places = {name: place for place, name in enumerate(series)}
        old = [*zip(self.districts(), self._plan.district_axes(), strict=False)]
        homes = {name: index for index, (_, axes) in enumerate(old) for name in axes["series"]}
        districts = []
        for index, axes in enumerate(plan.district_axes()):
            members = np.array([places[name] for name in axes["series"]], np.int64)
            if index < len(old) and old[index][1] == axes and thread == self.thread:
                kept = old[index][0]
                same = np.array_equal(kept.members, members)
                districts.append(kept if same else with_fields(kept, members=members))
            else:
                district = (
                    pack(_blank(plan.nameless(places), thread, muted()))
                    if thread and len(plan.groups) == 1
                    else pin(_new_district(axes, members, thread, index)[0])
                )
                if sources := sorted({homes[name] for name in axes["series"] if name in homes}):
                    carried = [(_unpinned(old[i][0]), old[i][1]) for i in sources]
                    schema.carry(_unpinned(district), axes, carried)
                districts.append(district)
        common = schema.build(Common, axes := plan.common_axes())
        common.sisters.places[:] = [places[name] for name in axes["sister"]]
        if self.series:
            schema.carry(common, axes, [(self._state.common, self._plan.common_axes())])
        return len(districts), Many(districts), common, schema.build(Regressors, axes)

    # Maintenance. Each job may be done again, if it was interrupted.

    def maintain(self) -> None:
        if self.thread != get_ident() and self.thread and self.series:
            self._replan(self._plan)  # with scratch of its own from now on
        if not self.series or not self._state.common.maintenance.item():
            return
        if any(district.inputs.screen.stale.any() for district in self.districts()):
            self._forget()
        if self._plan.searching and self._state.common.search.steps[search.DUE] <= 0:
            self._search()
        if self._state.common.review[0] <= 0:
            self._review()
        self._state.common.maintenance[0] = 0

    def _forget(self) -> None:
        """All that rests on the old units of the series that have new ones."""
        for district, axes in zip(self.districts(), self._plan.district_axes(), strict=True):
            if (stale := district.inputs.screen.stale).any():
                names = {axes["series"][j] for j in np.flatnonzero(stale).tolist()}
                schema.forget(_unpinned(district), axes, names)
                stale[:] = 0

    @one_blas_thread()
    def _search(self) -> None:
        current = next(iter(self._plan.periods), None)
        found, going = search.look(self._state.common.search, current, self._supposed)
        rows = len(going.history) if going else 0
        plan = self._plan._replace(periods=[found] if found else [], searching=rows)
        self._replan(plan, going)

    @one_blas_thread()
    def _review(self) -> None:
        """Regroup the series, and find their leaders and drivers. It gets rarer with age."""
        clock = int(self._state.common.calendar.clock[0])
        if groups := grouping.better_groups([d.moves for d in self.districts()], self._plan.groups):
            self._replan(self._plan._replace(groups=groups))
        found = [list(leaders.find(d.inputs.leaders, clock)) for d in self.districts()]
        if any(found) and not self._plan.led:
            self._replan(self._plan._replace(led=True))
        for district, leads in zip(self.districts(), found, strict=True):
            for lead in leads:
                leaders.follow(district.inputs.leaders, district.inputs.screen, *lead)
        self._find_drivers()
        self._state.common.review[0] = min(max(clock, FIRST_REVIEW), RAREST_REVIEW)

    def _find_drivers(self) -> None:
        (group, *others), known = self._plan.groups, list(self._plan.drivers)
        if others or self.features or len(known) >= bends.MOST:
            return
        places = bends.find(self.districts()[0].inputs.history, next(iter(self.seasons), 0.0))
        if new := [group[place] for place in places if group[place] not in known]:
            self._replan(self._plan._replace(drivers=(known + new)[: bends.MOST]))

    # Time.

    def _forecast(self, state: Auto, inputs: Floats, path: Floats) -> None:
        path[:] = math.nan
        if _PRETRAINED and len(path) > 1:
            period, normal = next(iter(self.seasons), 0.0), state.buffers.quantiles[-1]
            for district in self.districts():
                outlook.write(district, period, normal, state.layer.options.expected, path)
        self._in_turns(lambda: state, PATH, [inputs[:, :0], inputs, path[:, :0], path])

    def skip(self, steps: int) -> None:
        """Filter enough of the silence to end in phase. For the rest, make the levels uncertain."""
        cycle = next(iter(self._plan.periods), math.inf)
        filtered = min(steps, EXACT_SKIP)
        filtered += round(math.fmod(steps - filtered, cycle)) if cycle <= MAX_BINS * 4 else 0
        if rest := max(steps - filtered, 0):
            self.maintain()
            self._step(self._state, pin(Block(*silent_rows(1, self), 0, rest % 2**52)), RUN, 0, 0)
        self.run_rows(LEVEL, *silent_rows(steps - rest - (rest > 0), self))

    def turn_days(self, steps: float, day: float) -> None:
        self._state.common.stage[0] = step.IDLE
        turned = [steps * is_whole_days(period, day) for period in self.seasons]
        self._state.common.calendar.phases[:] += turned
        for district in self.districts() if turned else ():
            district.inputs.history.owed[:] += round(turned[0])

    # Covariances, which are those of the joint filters.

    def filters(self) -> list[tuple[Filter, Any, Floats]]:
        """Each with the index of its block of a covariance, and the units of its series."""
        self.maintain()
        found = []
        for district in self.districts():
            for group in district.candidates.joint.groups:
                places = slice(group.filter.first, group.filter.first + group.filter.slow.size)
                block = np.ix_(district.members[places], district.members[places])
                found.append((group.filter, block, district.inputs.screen.unit[places]))
        return found

    def noise_covariance(self) -> Floats:
        covariance = np.zeros((len(self.series),) * 2)
        for f, block, units in self.filters():
            covariance[block] = f.correlation * np.outer(f.slow * units, f.slow * units)
        return covariance

    def forecast_covariance(self) -> Floats:
        """The model's own sds, with the correlations of the filter's forecast."""
        covariance = np.zeros((len(self.series),) * 2)
        for f, block, _ in self.filters():
            spread = f.innovation_cov.copy()
            np.fill_diagonal(spread, f.predicted[VARIANCE])
            scale = self.buffers.forecast[STD, block[1][0]] / np.sqrt(f.predicted[VARIANCE])
            covariance[block] = spread * np.outer(scale, scale)
        return covariance

    # Saved state.

    def _plan_to_save(self) -> Json:
        plan = {name: value for name, value in self._plan._asdict().items() if name != "features"}
        return plan | {"groups": plan["groups"] if self.series else [], "supposed": self._supposed}

    def _adopt(self, header: Json) -> None:
        plan = header["plan"]
        groups = [list(group) for group in plan["groups"]]
        names = [name for group in groups for name in group]
        too_large = any(len(group) > LONE_GROUP for group in groups)
        if too_large or len(set(names)) < len(names) or len(plan["periods"]) > MAX_PERIODS:
            raise ValueError("its groups or periods are impossible")
        periods = as_periods(plan["periods"])
        led, drivers = bool(plan.get("led")), list(dict.fromkeys(plan.get("drivers", ())))
        rows = ROWS if plan["searching"] is True else int(plan["searching"])  # before format 5
        self._plan = Plan(groups, [], periods, min(max(rows, 0), ROWS), led, drivers)
        self._supposed = next(iter(as_periods(plan["supposed"])), None)

    def _own_parts(self) -> Parts:
        districts = zip(map(_unpinned, self.districts()), self._plan.district_axes(), strict=True)
        parts = {f"{index}.": district for index, district in enumerate(districts)}
        return {"": (self._state.common, self._plan.common_axes()), **parts}

    def _fill_state(self, then: schema.Axes, arrays: container.Arrays) -> None:
        super()._fill_state(then, arrays)
        search.check(self._state.common.search)


@functools.lru_cache(maxsize=32)
def _blank(plan: Plan, thread: int, *_: object) -> Pattern[District]:
    """The one district of a new model. It also depends on the switches."""
    (axes,), members = plan.district_axes(), np.array(plan.groups[0], np.int64)
    return Pattern(*_new_district(axes, members, thread, 0))


def _new_district(
    axes: schema.Axes, members: Ints, thread: int, index: int
) -> tuple[District, District]:
    """And what it shares with those of its shape and its place in the thread's other models."""
    seasons = tuple(axes["period"]), tuple(axes["season"])
    shape = *seasons, tuple(map(len, axes["group"])), *map(len, axes.values())
    found = _shared(thread, index, shape) if thread else []
    district = schema.build(District, axes, next(iter(found), None), members=members)
    found[:] = found or [schema.shareable(district)]
    return district, found[0]


@functools.lru_cache(maxsize=32)
def _shared(*_: object) -> list[District]:
    return []


def _unpinned(district: Any) -> District:
    return district.contents  # type: ignore[no-any-return]
