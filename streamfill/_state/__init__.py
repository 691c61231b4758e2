"""What is saved: its declaration, its container, and its migrations."""
