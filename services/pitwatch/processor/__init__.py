"""The service that runs the engine on Kafka, exactly once."""
