"""The Wearline trainer."""
