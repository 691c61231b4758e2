"""What the insides of all live models have in common."""
