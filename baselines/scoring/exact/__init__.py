"""The exact cost of a policy."""
