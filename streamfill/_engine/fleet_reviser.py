"""Repairs for a live fleet. Each device keeps its own history, and all are repaired as one."""

import logging
import zlib
from collections.abc import Iterable, Iterator
from typing import Self

import numpy as np

from .._checks import MAX_SERIES
from .._repair.options import Options
from .._repair.windows.window import Block
from .._series import devices
from .._state import container
from .._time.arrivals import Discarder, Tag
from .._time.clock import Clock
from .._time.times import Time
from .._types import Mask
from .context import Context
from .records import RecordData
from .reviser import Reviser
from .settings import Settings, resolve
from .ticks import Checked
from .wide import SPLIT, Device, Wide, in_parts

_log = logging.getLogger("streamfill")


class FleetReviser:
    """It stands in for a `Reviser`."""

    is_young, kind = False, "fleet's repair window"

    def __init__(self, name: str, settings: Settings, history: int, discard: Discarder) -> None:
        self.name, self.settings, self.history, self._discard = name, settings, history, discard
        self.asked, self.seed, self.checked = Options(), 0, 0.0
        self.context: Context | None = None
        self.devices: dict[str, Reviser] = {}
        self.clock = Clock(name, resolve(settings).timing, discard)  # which only knows the grid
        self._solved: dict[str, tuple[Block, Mask]] = {}  # in this round
        self._split = False

    @property
    def waiting(self) -> int:
        return sum(device.waiting for device in self.devices.values())

    def follow(self, context: Context) -> None:
        self.context = context

    def members(self) -> dict[str, list[str]]:
        return {name: device.members()[name] for name, device in self.devices.items()}

    def push(self, tick: Checked, now: float | None, tag: Tag) -> Iterator[RecordData]:
        if not (device := self.devices.get(tick.stream)):
            resolve(self.settings).check_streams(len(self.devices))
            device = Reviser(tick.stream, self.settings, self.history, self._discard)
        for name in tick.values if device.is_new_to(tick) else ():
            devices.of_device(name, tick.stream)
        records = device.push(tick, now, tag)
        self.devices[tick.stream], device.repair_with_sisters = device, self.repair
        return records

    def suspend(self, records: Iterable[RecordData]) -> Iterator[RecordData]:
        return iter(records)

    def resume(self) -> Iterator[RecordData]:
        interrupted = (device.resume() for device in self.devices.values() if device.is_interrupted)
        return next(interrupted, self.repair())

    def is_idle(self, now: float) -> bool:
        return all(device.is_idle(now) for device in self.devices.values())

    def has_forgotten(self, time: Time, member: str) -> bool:
        return member in self.devices and self.devices[member].has_forgotten(time, member)

    def note_late(self, time: Time, member: str) -> int | None:
        """The event tells the device by a checksum. One that shares it only repairs a step more."""
        slot = device.note_late(time, member) if (device := self.devices.get(member)) else None
        return None if slot is None else slot << 32 | _checksum(member)

    def owe(self, event: int) -> None:
        for name, device in self.devices.items():
            if _checksum(name) == event % 2**32:
                device.owe(event >> 32)

    def settle(self, *, final: bool) -> None:
        for device in self.devices.values():
            device.settle(final=final)

    def adopt(self, settings: Settings, history: int) -> None:
        self.settings, self.history = settings, history
        for device in self.devices.values():
            device.adopt(settings, history)

    def remove(self, member: str) -> None:
        del self.devices[member]

    def repair(self, *, forgetting: bool = False) -> Iterator[RecordData]:
        self._solved = {}
        for device in list(self.devices.values()):
            device.asked, device.seed, device.context = self.asked, self.seed, self.context
        for device in list(self.devices.values()):
            yield from device.repair(forgetting=forgetting, solve=self._solve)
        self._solved = {}
        if forgetting:
            newest = max(device.clock.newest[0] for device in self.devices.values())
            oldest = newest - max(self.settings.retire_after, self.history)
            # The median, so that one wrong clock retires nobody.
            oldest = min(oldest, int(np.median([d.clock.newest[0] for d in self.devices.values()])))
            for name, device in list(self.devices.items()):
                if device.clock.newest[0] < oldest and not (
                    device.is_interrupted or device.waiting
                ):
                    del self.devices[name]

    def _solve(self, device: Reviser, table: Device) -> tuple[Block, Mask]:
        """With the sisters whose histories overlap its own. Theirs are kept for their turns."""
        if device.name not in self._solved:
            first, last = table.slots[[0, -1]]
            near = [
                sister
                for _, sister in sorted(self.devices.items())
                if sister.clock.due <= last and sister.clock.newest[0] >= first
            ]
            tables = [table if sister is device else sister.history_table() for sister in near]
            parts = list(in_parts(tables, lambda own: len(own.names) + len(own.features)))
            if len(parts) > 1 and not self._split:
                _log.warning(SPLIT.format(self.name, MAX_SERIES))
            self._split |= len(parts) > 1
            part = next((part for part in parts if any(own is table for own in part)), [table])
            wide = Wide.of(part := [own for own in part if own.names])
            block, one_sided = device.solved(Device(self.name, *wide[:5]))
            for own, (rows, columns) in zip(part, wide.cells, strict=True):
                self._solved[own.name] = block.columns(columns).rows(rows), one_sided[rows, columns]
        return self._solved.pop(device.name)

    def to_bytes(self) -> bytes:
        header = {"name": self.name, "settings": self.settings.model_dump(mode="json")}
        parts = (np.frombuffer(device.to_bytes(), np.uint8) for device in self.devices.values())
        arrays = {str(k): part for k, part in enumerate(parts)}
        return container.encode(self.kind, header | {"history": self.history}, arrays)

    @classmethod
    def from_bytes(cls, data: bytes, discard: Discarder) -> Self:
        with container.decode(cls.kind, data) as (header, arrays):
            settings = Settings(**header["settings"])
            self = cls(str(header["name"]), settings, int(header["history"]), discard)
            for array in arrays.values():
                device = Reviser.from_bytes(array.tobytes(), discard)
                self.devices[device.name], device.repair_with_sisters = device, self.repair
            return self


def _checksum(name: str) -> int:
    return zlib.crc32(name.encode(errors="replace"))
