"""Ticks to records: tick -> clock -> model -> record. Nothing here does I/O."""
