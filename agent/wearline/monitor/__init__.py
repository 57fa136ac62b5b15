"""Distributions to estimates and alerts, for all the assets of a fleet."""
