"""From bytes to rows and ticks."""
