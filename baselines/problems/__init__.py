"""One interface for every kind of problem: a single unit, a fleet or a family. Start at `base.py`."""
