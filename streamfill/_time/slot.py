"""The values that have arrived for one step."""

from dataclasses import dataclass, field

from .._types import LARGEST_VALUE
from .times import Time


@dataclass(slots=True)
class Slot:
    totals: dict[str, float] = field(default_factory=dict)
    features: dict[str, float] = field(default_factory=dict)
    # By series: how many values a mean has, or else where in the slot the last one lay.
    marks: dict[str, float] = field(default_factory=dict)
    like: Time | None = None  # the time of its first tick, whose kind and zone its own time takes

    def merge(
        self,
        values: dict[str, float],
        features: dict[str, float],
        fraction: float,
        aggregate: str | None,
    ) -> None:
        self.features |= features
        if aggregate is None:
            self.totals |= values
            return
        for name, value in values.items():
            if aggregate != "last":
                self.totals[name] = self.totals.get(name, 0.0) + value
                self.marks[name] = self.marks.get(name, 0) + 1
            elif fraction >= self.marks.get(name, 0.0):
                self.totals[name], self.marks[name] = value, fraction

    def values(self, aggregate: str | None) -> dict[str, float]:
        if aggregate == "mean":
            return {name: total / self.marks[name] for name, total in self.totals.items()}
        if aggregate == "sum":
            return {n: min(max(v, -LARGEST_VALUE), LARGEST_VALUE) for n, v in self.totals.items()}
        return self.totals
