"""A stream's model, which is not kept for as long as it has learned next to nothing.

A model takes some hundred times the room of its first steps, and a feed may name a fresh stream in
each tick. So a young stream keeps those steps, and learns them again whenever it has to answer.
"""

from collections.abc import Callable, Sequence

from .._api.model import Model, core_of, reconfigure
from .resolved import ResolvedSettings
from .steps import Step, StepQueue

# A stream is young for two steps with readings, and two silences of the usual `max_gap`.
YOUNG_READINGS, YOUNG_RUNS, YOUNG_STEPS = 2, 4, 2_002


class Learner:
    def __init__(
        self,
        new: Callable[[ResolvedSettings], Model],
        resolved: ResolvedSettings,
        model: Model | None,
    ) -> None:
        self._new, self._resolved = new, resolved
        self.youth = StepQueue() if model is None else None  # all its steps, while it is young
        self._awake = False  # whether the model has learned those
        self._use(new(resolved) if model is None else model)

    def learn(self, step: Step, *, answering: bool = True) -> None:
        if (youth := self.youth) is None:
            self._apply(step)
            return
        if answering or self._awake:
            self.wake()
            self._apply(step)
        youth.put(step)
        readings, steps = sum(bool(own.values) for own in youth), sum(own.count for own in youth)
        if readings > YOUNG_READINGS or len(youth) > YOUNG_RUNS or steps > YOUNG_STEPS:
            self.grow()

    def wake(self) -> Model:
        """The model with all that it has learned. That of a young stream lasts until `rest`."""
        if self.youth and not self._awake:
            for step in self.youth:
                for _ in range(step.count):
                    self._apply(step)
        self._awake = True
        return self.model

    def rest(self) -> None:
        if self.youth is not None and self._awake:
            self._use(self._new(self._resolved))
            self._awake = False

    def grow(self) -> Model:
        """The model, which is kept from now on."""
        model, self.youth = self.wake(), None
        return model

    def adopt(self, resolved: ResolvedSettings) -> None:
        self._resolved = resolved
        if resolved.series != self.core.options:
            reconfigure(self.model, resolved.series)

    def drop(self, series: Sequence[str]) -> None:
        if leaving := [name for name in series if name in self.core.known]:
            self.core.drop(list(leaving))

    def _use(self, model: Model) -> None:
        self.model, self.core = model, core_of(model)

    def _apply(self, step: Step) -> None:
        core = self.core
        if step.skipped and core.series:
            core.skip(step.skipped)
        if step.jump and core.series:
            core.turn_days(step.jump, self._resolved.day)
        if step.retired:
            self.drop(step.retired)
        core.learn(step.values, step.features, self._resolved.level)
