"""`wearline init` for an export: reading it, for the agent's `drafting` to guess from."""
