"""Everything that the agent keeps in its state directory, and all the SQL."""
