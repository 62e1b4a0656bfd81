"""The cost of any policy of one unit: exact, from its regrets, or by simulation."""
