"""What a fleet is made of: its columns, its readings and events, and tests on them."""
