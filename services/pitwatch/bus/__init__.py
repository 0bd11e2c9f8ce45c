"""Kafka: connections, topics, publishing, subscribing and the embedded broker."""
