"""`simulate`: the cost of a policy, by drawing the hidden process.

`simulator.py` chooses the fastest of three methods that can serve, and each gives the same `totals.py`:

- `regenerative.py`, where every action is instant and exact. It reads the policy from a `policy_table.py`.
- `by_decisions.py`, for the package's own policies where every action is instant, but readings are noisy.
- `stepwise.py`, for anything else, and for every discounted cost.
"""
