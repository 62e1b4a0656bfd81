"""The least cost of one unit, with its proof. Start at `optimum.py`."""
