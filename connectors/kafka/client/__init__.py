"""The clients of a cluster, and its topics."""
