"""What the agent says of its own work: its logs and its counters."""
