"""The default live model."""
