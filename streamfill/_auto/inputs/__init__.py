"""What the candidates are handed: the tick in the model's units, and what is known before it."""
