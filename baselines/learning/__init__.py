"""Planners that do not know the model: for a family in `posterior.py`, and for one unit in `tabular/`."""
