"""Reading and writing the times of a table."""
