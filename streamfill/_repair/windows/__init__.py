"""Repairing any number of rows, a window at a time."""
