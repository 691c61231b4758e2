"""Repairing gaps from both sides."""
