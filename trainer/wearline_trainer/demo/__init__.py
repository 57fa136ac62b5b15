"""The whole loop on one machine: an embedded broker, the real agent, and replayed assets."""
