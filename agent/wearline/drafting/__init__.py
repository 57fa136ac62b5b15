"""`wearline init`: guessing a config from names and values, and writing it down."""
