"""Simulated fleets and plants, for the demo, the tutorial and the tests."""
