"""Models with exact readings, solved as a semi-Markov decision process (SMDP) on the known states.

Start at `policy_iteration.py`, which has the method and its proof. `process.py` defines the arrays and the terms.
"""
