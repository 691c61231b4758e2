"""A worker's exactly-once loop."""
