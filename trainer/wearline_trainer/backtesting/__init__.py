"""A fleet's config over its history: what the agent would have said, and what it would miss."""
