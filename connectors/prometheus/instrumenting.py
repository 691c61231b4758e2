"""The service's metrics for a model in your own program."""

import weakref
from typing import Any

from prometheus_client import REGISTRY, CollectorRegistry

from streamfill._api.model import Features, Model, Values, core_of
from streamfill._engine.records import live_record

from .metrics import Metrics

_collectors: weakref.WeakKeyDictionary[CollectorRegistry, Metrics] = weakref.WeakKeyDictionary()


class _Instrumented:
    def __init__(self, model: Model, stream: str, metrics: Metrics) -> None:
        self.model, self._stream, self._metrics = model, stream, metrics

    def __getattr__(self, name: str) -> Any:
        if name == "model":  # while being copied
            raise AttributeError(name)
        return getattr(self.model, name)

    def learn_one(self, y: Values | float | None, x: Features = None) -> None:
        self.model.learn_one(y, x)
        self._metrics.tick(self._stream)
        self._metrics.record(live_record(self._stream, 0, None, core_of(self.model).answer()))


def instrument(
    model: Model, stream: str = "default", registry: CollectorRegistry = REGISTRY
) -> Any:
    """A stand-in for the model, whose `learn_one` also updates the metrics, labelled `stream`.

    The model itself is its attribute `model`.

    The metrics go to `registry`, which is by default the one that Prometheus' client serves.

    >>> import prometheus_client
    >>> import streamfill
    >>> registry = prometheus_client.CollectorRegistry()
    >>> instrument(streamfill.Auto(), "plant", registry).learn_one({"a": 1.0})
    >>> registry.get_sample_value("streamfill_ticks_total", {"stream": "plant"})
    1
    """
    if registry not in _collectors:
        _collectors[registry] = Metrics(worker=False)
        registry.register(_collectors[registry])
    return _Instrumented(model, stream, _collectors[registry])
