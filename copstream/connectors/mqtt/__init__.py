"""MQTT brokers, as a source and as a sink."""
