"""The built-in units and fleets."""
