"""The compiled part of `Auto`."""
