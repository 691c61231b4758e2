"""What decides the shapes of `Auto`'s arrays: its groups, its regressors and its seasons."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._parts import Switch
from .._series import devices
from .._series.periods import LONGEST_LAG
from .._state.schema import Axes, Of
from .._time.cycles import with_week
from .._types import Name
from .candidates import columns
from .grouping import DISTRICT, GROUP, MOVES
from .inputs import leaders, regressors, seasons
from .inputs.calendar import bins_of

LONE_GROUP = 30  # series that are modelled together, if they are all there are
_WEEK = Switch("weekly profile")


class Plan(NamedTuple):
    groups: Sequence[Sequence[Name]]
    features: Sequence[Name]
    periods: Sequence[float]
    searching: int  # rows that the search for a period has room for, and 0 if there is none
    led: bool = False  # whether any series has had a leader
    drivers: Sequence[Name] = ()  # series whose effects on others bend

    @property
    def seasons(self) -> list[float]:
        return with_week(self.periods) if _WEEK else list(self.periods)

    def nameless(self, places: Mapping[Name, int]) -> "Plan":
        """For districts of the same shapes and constants. It can be a key."""
        groups = tuple(tuple(places[name] for name in group) for group in self.groups)
        drivers = tuple(places[name] for name in self.drivers if name in places)
        return Plan(groups, range(len(self.features)), tuple(self.periods), 0, self.led, drivers)

    def common_axes(self) -> Axes:
        asked = range(sum(map(len, self.groups)) + 1 + len(self.features))
        sisters = [name for group in self.groups for name in group if devices.parts(name)[1]]
        axes: Axes = {"feature": self.features, "season": self.seasons, "sister": sisters}
        return {**axes, "row": range(self.searching), "asked": asked}

    def district_axes(self) -> list[Axes]:
        bins = [[(period, b) for b in range(bins_of(period))] for period in self.seasons]
        signals = [
            "constant",
            *itertools.product(self.seasons, seasons.SIGNALS),
            *itertools.product("x", self.features, range(regressors.SIGNALS)),
            *itertools.product(["leader"] * self.led, range(leaders.SIGNALS)),
        ]
        # Series drive others only in one group that has no regressors. A regressor has no role.
        lone = self.groups[0] if len(self.groups) == 1 and not self.features else ()
        drivers: list[Name] = [Of("driver", name) for name in self.drivers if name in lone]
        drivers += [(None, name) for name in self.features]
        common: Axes = {
            "candidate": [*itertools.chain(*columns({"driver": drivers}))],
            "driver": drivers,
            "feature": self.features,
            "period": self.periods,
            "season": self.seasons,
            "bin": [*itertools.chain(*bins)],
            "first bin": bins[0] if bins else [],
            "signal": signals,
            "lag": range((LONGEST_LAG + 1) * self.led),
            "move": range(MOVES * (len(self.groups) > 1)),
        }
        found: list[Axes] = []
        for first in range(0, len(self.groups), DISTRICT):
            groups = self.groups[first : first + DISTRICT]
            series = [*itertools.chain(*groups)]
            led = [Of("led", name) for name in series] if self.led else []
            found.append({**common, "group": groups, "series": series, "led": led})
        return found


def regroup(before: Sequence[Sequence[Name]], series: list[Name]) -> list[list[Name]]:
    """Series keep their groups. Newcomers fill those up, and then share new ones evenly."""
    wanted = set(series)
    groups = [kept for group in before if (kept := [name for name in group if name in wanted])]
    placed = {name for group in groups for name in group}
    new = [name for name in series if name not in placed]
    room = LONE_GROUP if len(series) <= LONE_GROUP and len(groups) <= 1 else GROUP
    for group in groups:
        taken = max(room - len(group), 0)
        group += new[:taken]
        new = new[taken:]
    count = -(-len(new) // room)
    cuts = [len(new) * part // max(count, 1) for part in range(count + 1)]
    return groups + [new[start:stop] for start, stop in itertools.pairwise(cuts)]
