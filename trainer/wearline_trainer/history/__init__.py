"""Reading people's files into lives."""
