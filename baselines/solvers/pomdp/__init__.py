"""Models with noisy readings, whose optimum is bracketed between a lower and an upper bound.

Start at `solver.py` for the method. `lower_bound.py` opens with the terms that this folder uses, and with its proof.
"""
