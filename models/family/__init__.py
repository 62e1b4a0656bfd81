"""A family: named lists of models of one shape. Start at `family.py`."""
