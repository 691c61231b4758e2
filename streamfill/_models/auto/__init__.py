"""`Auto`, the default model."""
