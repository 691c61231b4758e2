"""Scoring, combining, calibrating and guarding the candidates."""
