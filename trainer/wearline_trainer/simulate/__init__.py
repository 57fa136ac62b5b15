"""Made-up fleets, for the demo, the tests and the papers' experiments."""
