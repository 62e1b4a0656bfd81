"""How each kind of problem is opened and shown by `train`, `compare` and `benchmark`. Start at `base.py`."""
