"""Kernels that look at a table from both sides."""
