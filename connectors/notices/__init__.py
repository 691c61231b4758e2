"""What every connector says to its user, and how it is worded."""
