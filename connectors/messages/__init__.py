"""Bytes to ticks, under a feed's own field names."""
