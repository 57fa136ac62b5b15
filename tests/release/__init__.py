"""What the release did, seen from outside, and tests that hold the present code to it.

`surface.json` lists names and types, which must always hold, and it only grows. `values/` holds
today's figures and texts, which a deliberate change records again with `record.py`.

Nothing here may import the product's insides: the same code runs under the released commit.
"""
