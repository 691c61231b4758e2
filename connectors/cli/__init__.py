"""The `streamfill` command: its flags, its configuration, and what it prints."""

from .app import main

__all__ = ["main"]
