"""Arrays, pandas and polars, to and from a grid of equal steps."""
