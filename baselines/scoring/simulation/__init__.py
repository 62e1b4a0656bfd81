"""The cost of a policy by drawing the hidden process."""
