"""Models with noisy readings, whose optimum is bracketed between a lower and an upper bound. Start at `solver.py`."""
