"""Linear algebra and other arithmetic that the models and the repairs share."""
