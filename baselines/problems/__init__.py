"""One interface for every kind of problem: a single unit, or a fleet. Start at `base.py`."""
