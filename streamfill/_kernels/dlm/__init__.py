"""Kernels of the two dynamic linear models, MIW-DLM and PSPP. `steps` has the entries."""
