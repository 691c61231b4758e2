"""Combining the candidates: by weights, and then by a network."""
