"""A fleet's live model: one clock and one wide stream, with a record for each device."""

import itertools
import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._core.core import AnyCore
from .._series import devices
from .._series.buffers import EXPECTED, LARGEST_SCORE, SD
from .._series.devices import own
from .._state.container import Arrays
from .._time.arrivals import Discard, Discarder, Tag
from .._time.times import Time
from .._types import Array, Json, Key, Numbers
from .driver import series_limit
from .learner import Front, Fronts, Learner
from .records import Ahead, RecordData, live_record
from .settings import Settings
from .steps import Step
from .stream import Stream
from .ticks import Checked
from .wide import SPLIT

_log = logging.getLogger("streamfill")


@dataclass(slots=True)
class _Device:
    part: int  # whose model it is in
    mark: str  # a regressor of each slot that it has a tick in
    names: dict[str, str] = field(default_factory=dict)  # its series, with their names in the model
    regressors: dict[str, str] = field(default_factory=dict)  # the same, for those of its own
    slot: int | None = None  # the last closed one that it had a tick in
    leaving: int | None = None  # the slot after which it is forgotten

    def all_names(self) -> list[str]:
        return [*self.names.values(), *self.regressors.values()]


class Fleet(Stream):
    """Each of its records stands for a step, and has the devices' own under `devices`.

    A regressor on which the devices agree is the fleet's. Once they have differed in a step, it is
    a series of each. Past the limit of one model, new devices go to a further part.
    """

    kind = "fleet"

    def __init__(
        self,
        name: str,
        settings: Settings,
        fronts: Fronts,
        discard: Discarder,
        model: Front | None = None,
        *,
        wary: bool = False,
    ) -> None:
        def of_device(tick: Discard) -> None:
            discard(tick._replace(stream=tick.tag[0], tag=tick.tag[1]) if tick.tag else tick)

        super().__init__(name, settings, fronts, of_device, model, wary=wary)
        self._learner.grow()
        self._parts, self._sizes = [self._learner], [0]
        self.devices: dict[str, _Device] = {}
        self._homes: dict[str, int] = {}  # the part of each series
        self._marks: dict[str, _Device] = {}
        self._disputed: set[str] = set()

    def push(
        self, tick: Checked, now: float | None, tag: Tag, patient: bool = False
    ) -> Iterable[RecordData]:
        device = self.devices.get(tick.stream)
        features = self._learner.core.regressors(tick.features)
        arrival = self.clock.locate(tick.time, {}, {}, (tick.stream, tag))
        assert arrival
        disputed = self._disputed_in(arrival.slot, features) if features else self._disputed
        if not (device and tick.values.keys() <= device.names.keys()) or (
            features and not self._has_regressors(device, features, disputed)
        ):
            device = self._enrol(tick, features, disputed)
        self._disputed, self._heard, device.leaving = disputed, now, None
        for name, value in tick.values.items():
            arrival.values[device.names[name]] = value
        arrival.features[device.mark] = 1.0
        for name, value in features.items():
            if name in disputed:
                arrival.values[device.regressors[name]] = value
            else:
                arrival.features[name] = value
        if not arrival.values.keys() <= self._seen.keys():
            for name in arrival.values:
                self._seen.setdefault(name, self._driver.steps)
        if arrival.slot == self.clock.closed and not self._is_answered(device, arrival.slot):
            return self._just_in_time(tick, device, arrival.slot)
        return self._place(arrival, now, patient)

    def members(self) -> dict[str, list[str]]:
        return {name: list(device.names) for name, device in self.devices.items()}

    def latest(self, member: str) -> Time | None:
        mark, slot = self.devices[member].mark, self.devices[member].slot
        slot = max(
            (n for n, held in self.clock.open.items() if mark in held.features), default=slot
        )
        return None if slot is None else self.clock.time_of(slot)

    def facts(self, member: str) -> tuple[dict[Key, str], dict[Key, Any]]:
        core = self._parts[(device := self.devices[member]).part].core
        return own(device.names, core.kinds()), own(device.names, core.ignored())

    def model_of(self, member: str) -> tuple[Front, Mapping[str, str]]:
        """That of its part, and the names of its series there."""
        return self._parts[(device := self.devices[member]).part].model, device.names

    def ahead_of(self, member: str, steps: int, first: Time | None) -> list[Ahead]:
        core = self._parts[(device := self.devices[member]).part].core
        return _own_ahead(device, self._ahead(core, steps, first, self.clock.closed))

    def reset(self, member: str | None = None, series: Iterable[str] = ()) -> None:
        self._last_answer()
        for device in [self.devices[member]] if member else self.devices.values():
            names = [device.names[name] for name in series if name in device.names]
            self._driver.prepare(
                self._parts[device.part].core, 0, 0.0, names if series else device.all_names()
            )

    def remove(self, member: str) -> None:
        """It still gets the records of the open steps that it has a tick in."""
        self.reset(member)
        device = self.devices[member]
        slots = [number for number, slot in self.clock.open.items() if device.mark in slot.features]
        device.slot, device.leaving = None, max(slots, default=self.clock.due - 1)
        if not slots and not self.clock.waiting:
            self._forget(member)

    def adopt(self, settings: Settings) -> None:
        super().adopt(settings)
        for part in self._parts[1:]:
            part.adopt(self._resolved)

    def _is_answered(self, device: _Device, slot: int) -> bool:
        return device.slot is not None and slot - device.slot <= self._resolved.max_gap

    def _just_in_time(self, tick: Checked, device: _Device, slot: int) -> list[RecordData]:
        """A newcomer's step has closed, since nobody waited for it. Its readings still go out."""
        device.slot, times = slot, (self.clock.time_of(slot + k, tick.time) for k in (0, 1))
        return [
            live_record(tick.stream, next(times), next(times), (tick.values, {}, {}, 0.0, {}, []))
        ]

    def _cores(self) -> list[AnyCore]:
        return [part.core for part in self._parts]

    def _has_regressors(self, device: _Device, features: Numbers, disputed: set[str]) -> bool:
        return all(n in (device.regressors if n in disputed else self._features) for n in features)

    def _disputed_in(self, number: int, features: Numbers) -> set[str]:
        known = slot.features if (slot := self.clock.open.get(number)) else {}
        new = {name for name, value in features.items() if known.get(name, value) != value}
        return self._disputed | new if new else self._disputed

    def _enrol(self, tick: Checked, features: Numbers, disputed: set[str]) -> _Device:
        """Raises ValueError, and changes nothing, if its new names have no room."""
        name, known = tick.stream, self.devices.get(tick.stream)
        if not known:
            self._resolved.check_streams(len(self.devices))
        device = known or _Device(len(self._parts) - 1, devices.of_device("", name))
        names = {n: devices.of_device(n, name) for n in tick.values if n not in device.names}
        differing = (features.keys() & disputed) - device.regressors.keys()
        regressors = {n: devices.of_device(n, name, regressor=True) for n in sorted(differing)}
        new, shared = [*names.values(), *regressors.values()], features.keys() - disputed
        # A part is left room for series that its devices have yet to show.
        most, size = series_limit(self._learner.core), self._sizes[device.part]
        splitting = not known and size and size + len(new) > most - most // 50
        others = [n for n, home in self._homes.items() if home == device.part and not splitting]
        unused = self._fronts.core(self._fronts.new(self._resolved))
        unused.check_room([*others, *new], [*self._features, *shared, *self._context_names()])
        self._resolved.check_horizon([*device.names, *names])
        if splitting:
            _log.warning(SPLIT.format(self.name, most - most // 50))
            device.part = self._add_part(None)
        device.names |= names
        device.regressors |= regressors
        self._features |= shared
        self._register(name, device)
        return device

    def _add_part(self, model: Front | None) -> int:
        self._parts.append(Learner(self._fronts, self._resolved, self._driver, model))
        self._parts[-1].grow()
        self._sizes.append(0)
        return len(self._parts) - 1

    def _register(self, name: str, device: _Device) -> None:
        self.devices[name] = self._marks[device.mark] = device
        new = [series for series in device.all_names() if series not in self._homes]
        self._homes |= dict.fromkeys(new, device.part)
        self._sizes[device.part] += len(new)

    def _forget(self, name: str) -> None:
        self.reset(name)
        device = self.devices.pop(name)
        del self._marks[device.mark]
        for series in device.all_names():
            self._seen.pop(series, None)
            self._sizes[self._homes.pop(series)] -= 1

    def _learn(self, step: Step, *, answering: bool = True) -> None:
        features = {}
        for name, value in step.features.items():
            if device := self._marks.get(name):
                device.slot = step.slot
            elif devices.parts(name)[1] is None:
                features[name] = value
        if len(self._parts) == 1 and step.values.keys() <= self._homes.keys():
            values = [step.values]
        else:
            values = [{} for _ in self._parts]
            for name in filter(self._homes.__contains__, step.values):
                values[self._homes[name]][name] = step.values[name]
        for part, readings in zip(self._parts, values, strict=True):
            if not part.core.known.issuperset(readings):
                readings = dict(sorted(readings.items(), key=_device_of))
            part.learn(replace(step, values=readings, features=features))
        if not answering:
            self._let_go(step)

    def _let_go(self, step: Step) -> None:
        """Of the devices that have left, or been silent for long."""
        assert step.slot is not None
        oldest = step.slot - max(self._resolved.retire_after, self._resolved.max_gap)
        for name, device in list(self.devices.items()):
            gone = device.leaving is not None and device.leaving <= step.slot
            if gone or (device.slot is not None and device.slot < oldest):
                waiting = any(device.mark in slot.features for slot in self.clock.open.values())
                if not (waiting or self.clock.waiting or self._owed):
                    self._forget(name)

    def _answer(self, step: Step, time: Time, then: Time | None) -> RecordData:
        assert step.slot is not None
        self._learn(step)
        level, horizon, answers = self._resolved.level, self._resolved.horizon, []
        for core in self._cores():
            scores = dict(zip(core.series, _scores(core), strict=True))
            answer = core.answer(level, self._inputs(step.slot + 1))
            ahead = self._ahead(core, horizon, then, step.slot) if horizon else []
            answers.append((answer, scores, ahead))
        self._last = time, {}, {}
        for (values, filled, *_), _, _ in answers:
            self._last[1].update(values)
            self._last[2].update(filled)
        whole = live_record(self.name, time, then, ({}, {}, {}, 0.0, {}, []))
        records = whole["devices"] = []
        for name, device in self.devices.items():
            if not self._is_answered(device, step.slot):
                continue
            (values, filled, forecast, _, anomalies, active), scores, ahead = answers[device.part]
            names = device.names
            flagged = own(names, anomalies) if anomalies else {}
            score = max([0.0, *map(scores.get, names.values(), itertools.repeat(0.0))])
            if flagged:
                score = max(score, *(anomaly["score"] for anomaly in flagged.values()))
            lasting = [*own(names, dict.fromkeys(active))] if active else []
            parts = own(names, values), own(names, filled), own(names, forecast)
            answer = *parts, score, flagged, lasting
            records.append(record := live_record(name, time, then, answer))
            if horizon:
                record["ahead"] = _own_ahead(device, ahead)
                record["ahead"][0]["forecast"] = record["forecast"]
        self._let_go(step)
        return whole

    def _dump(self) -> tuple[Json, dict[str, Array]]:
        header, arrays = super()._dump()
        header["devices"] = [
            [name, d.part, list(d.names), list(d.regressors), d.slot, d.leaving]
            for name, d in self.devices.items()
        ]
        for k, part in enumerate(self._parts[1:], 1):
            arrays[f"model {k}"] = np.frombuffer(part.model.to_bytes(), np.uint8)
        return header | {"disputed": sorted(self._disputed)}, arrays

    def _restore(self, header: Json, arrays: Arrays) -> None:
        super()._restore(header, arrays)
        for k in range(1, len(arrays)):
            self._add_part(self._fronts.load(arrays[f"model {k}"].tobytes()))
        self._disputed = set(header["disputed"])
        for name, part, names, regressors, slot, leaving in header["devices"]:
            series = {n: devices.of_device(n, name) for n in names}
            inputs = {n: devices.of_device(n, name, regressor=True) for n in regressors}
            mark = devices.of_device("", name)
            self._register(name, _Device(int(part), mark, series, inputs, slot, leaving))

    def _inherit(self, other: Stream) -> None:
        """The devices that its open steps may name, and those that only it has."""
        super()._inherit(other)
        assert isinstance(other, Fleet)
        self._disputed |= other._disputed  # noqa: SLF001
        for name, theirs in other.devices.items():
            device = self.devices.get(name) or _Device(
                self._sizes.index(min(self._sizes)), theirs.mark
            )
            device.names |= theirs.names
            device.regressors |= theirs.regressors
            device.slot = theirs.slot
            self._register(name, device)


def _device_of(reading: tuple[str, float]) -> str:
    """New series join in this order, whatever that in which their ticks came."""
    return devices.parts(reading[0])[1] or ""


def _scores(core: AnyCore) -> list[float]:
    """Of the step that was just learned: each reading's distance from its estimate, in sds."""
    if not core.series:
        return []
    basis = core.buffers.basis
    with np.errstate(all="ignore"):
        scores = np.abs(core.buffers.tick - basis[EXPECTED]) / basis[SD]
    found: list[float] = np.where(np.isfinite(scores), scores, 0.0).clip(0, LARGEST_SCORE).tolist()
    return found


def _own_ahead(device: _Device, ahead: list[Ahead]) -> list[Ahead]:
    return [
        {"time": step["time"], "forecast": own(device.names, step["forecast"])} for step in ahead
    ]


def flattened(records: Iterable[RecordData]) -> Iterator[RecordData]:
    """With those of a fleet's devices in place of its own."""
    for record in records:
        yield from record.get("devices", (record,))
