"""Spans, grids, the inference of a step, and the clock."""
