"""One module for each command. `cli` imports a module only when its command runs."""
