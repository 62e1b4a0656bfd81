"""`evaluate`: the cost of a policy, worked out from the beliefs that it leads to.

`evaluator.py` chooses among three methods, which all count the same `tallies.py`:

- `paths.py`, where readings are exact. Its result is always exact.
- `belief_tree.py`, on a noisy model whose renewal cycles all end. Its result is exact while the beliefs are few.
- `sampled.py`, on any other noisy model. Its result is an estimate.
"""
