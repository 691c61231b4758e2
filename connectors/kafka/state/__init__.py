"""A partition's streams: held, saved and restored."""
