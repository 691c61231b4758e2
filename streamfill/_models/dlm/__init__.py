"""The two dynamic linear models, MIWDLM and PSPP."""
