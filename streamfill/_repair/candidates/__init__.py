"""The estimates that the `auto` repair chooses among."""
