"""The Kafka service. `worker` has the exactly-once loop, which runs a job from `jobs`."""
