"""What is true of one series, whatever the model: its kind, range, sentinels and rate."""
