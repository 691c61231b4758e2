"""A stream's model, which is not kept for as long as it has learned next to nothing.

A model takes some hundred times the room of its first steps, and a feed may name a fresh stream in
each tick. So a young stream keeps those steps, and learns them again whenever it has to answer.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

from .._core.core import AnyCore
from .._series.options import SeriesOptions
from .driver import Driver
from .resolved import ResolvedSettings
from .steps import Step, StepQueue

# A stream is young for two steps with readings, and two silences of the usual `max_gap`.
YOUNG_READINGS, YOUNG_RUNS, YOUNG_STEPS = 2, 4, 2_002


Front: TypeAlias = Any  # a model as users know it. The engine asks nothing of it but `to_bytes`


class Fronts(NamedTuple):
    """How models are made and opened, which is for the layer above to say."""

    new: Callable[[ResolvedSettings], Front]
    load: Callable[[bytes], Front]
    core: Callable[[Front], AnyCore]
    reconfigure: Callable[[Front, SeriesOptions], None]


class Learner:
    def __init__(
        self, fronts: Fronts, resolved: ResolvedSettings, driver: Driver, model: Front | None
    ) -> None:
        self._fronts, self._resolved, self._driver = fronts, resolved, driver
        self.youth = StepQueue() if model is None else None  # all its steps, while it is young
        self._awake = False  # whether the model has learned those
        self._use(fronts.new(resolved) if model is None else model)

    def learn(self, step: Step, *, answering: bool = True) -> None:
        if (youth := self.youth) is None:
            self._driver.learn(self.core, step)
            return
        if answering or self._awake:
            self.wake()
            self._driver.learn(self.core, step)
        youth.put(step)
        readings, steps = (
            sum(bool(step.values) for step in youth),
            sum(step.count for step in youth),
        )
        if readings > YOUNG_READINGS or len(youth) > YOUNG_RUNS or steps > YOUNG_STEPS:
            self.grow()

    def wake(self) -> Front:
        """The model with all that it has learned. That of a young stream lasts until `rest`."""
        if self.youth and not self._awake:
            for step in self.youth:
                for _ in range(step.count):
                    self._driver.learn(self.core, step)
        self._awake = True
        return self.model

    def rest(self) -> None:
        if self.youth is not None and self._awake:
            self._use(self._fronts.new(self._resolved))
            self._awake = False

    def grow(self) -> Front:
        """The model, which is kept from now on."""
        model, self.youth = self.wake(), None
        return model

    def adopt(self, resolved: ResolvedSettings) -> None:
        self._resolved = resolved
        if resolved.series != self.core.options:
            self._fronts.reconfigure(self.model, resolved.series)

    def _use(self, model: Front) -> None:
        self.model, self.core = model, self._fronts.core(model)
