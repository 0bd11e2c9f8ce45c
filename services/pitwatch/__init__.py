"""Exchange rulebooks as a live Kafka service."""
