"""What `serve`, `repair` and `--rekey` do with a message."""
