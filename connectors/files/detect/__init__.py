"""Finding the table in a file, and the part that each column plays."""
