"""All that touches the outside. Its commands and formats are public; its modules are not."""
