"""What a sentinel is."""

LEAP = 8.0  # usual moves
