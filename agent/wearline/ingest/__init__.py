"""Bytes to readings: topic patterns and one decoder a payload format."""
