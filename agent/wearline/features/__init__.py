"""Readings to observations: operating conditions, guards, steps and health indices."""
