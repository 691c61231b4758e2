"""The devices of a fleet side by side, as the one table that a model or a repair is given."""

import collections
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from .._checks import MAX_SERIES
from .._series import devices
from .._types import Floats, Ints, Key

Member = TypeVar("Member")
SPLIT = "the fleet {!r} has more than {:,} series, so it is split into parts that are filled apart"


class Device(NamedTuple):
    name: str
    slots: Ints  # of its rows, which ascend
    names: Sequence[Key]
    values: Floats
    features: Sequence[Key]
    inputs: Floats


class Wide(NamedTuple):
    """A regressor on which the devices agree is the fleet's. Any other is a series of each."""

    slots: Ints
    names: list[Key]
    values: Floats
    features: list[Key]
    inputs: Floats
    cells: list[tuple[Ints, slice]]  # each device's rows, and the columns of its series

    @classmethod
    def of(cls, members: Sequence[Device]) -> "Wide":
        slots = np.unique(np.concatenate([device.slots for device in members]))
        rows = [np.searchsorted(slots, device.slots) for device in members]
        shared = collections.defaultdict[Key, Floats](lambda: np.full(len(slots), np.nan))
        disputed = set()
        for device, places in zip(members, rows, strict=True):
            for name, column in zip(device.features, device.inputs.T, strict=True):
                if (np.abs((known := shared[name][places]) - column) > 0).any():
                    disputed.add(name)
                shared[name][places] = np.where(np.isnan(known), column, known)
        names, parts, cells = list[Key](), [], []
        for device, places in zip(members, rows, strict=True):
            cells.append((places, slice(len(names), len(names) + len(device.names))))
            own = [k for k, name in enumerate(device.features) if name in disputed]
            names += [devices.of_device(name, device.name) for name in device.names]
            names += [
                devices.of_device(device.features[k], device.name, regressor=True) for k in own
            ]
            parts.append(np.full((len(slots), len(device.names) + len(own)), np.nan))
            parts[-1][places] = np.c_[device.values, device.inputs[:, own]]
        features = [name for name in shared if name not in disputed]
        inputs = np.array([shared[name] for name in features]).reshape(-1, len(slots)).T.copy()
        return cls(slots, names, np.hstack(parts), features, inputs, cells)

    def refuse_own_regressors(self) -> None:
        """For a forecast, which knows the future of the fleet's regressors alone."""
        for name in filter(devices.is_regressor, self.names):
            raise ValueError(
                f"the regressor {devices.parts(name)[0][1:]!r} differs between the devices of a "
                "fleet, and a forecast needs one for all; forecast them apart"
            )


def in_parts(
    members: Iterable[Member], width: Callable[[Member], int], most: int = MAX_SERIES
) -> Iterator[list[Member]]:
    """In their order, with at most so many series in each, unless one device has more."""
    part, total = list[Member](), 0
    for member in members:
        if part and total + width(member) > most:
            yield part
            part, total = [], 0
        part.append(member)
        total += width(member)
    if part:
        yield part
