"""The two filters of the papers: MIWDLM and PSPP."""
