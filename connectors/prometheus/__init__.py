"""Metrics for Prometheus. `instrument` is public."""

from .instrumenting import instrument

__all__ = ["instrument"]
