"""The online models, their components, and their River wrappers."""
