"""Kernels of `Auto`, a mixture of three Kalman filters. `steps` has the entries."""
