"""All the I/O and the clock: MQTT, the state store, HTTP, metrics and signals."""
