"""`streamfill state`: the streams of a state file or of a service."""
