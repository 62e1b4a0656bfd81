"""A fleet's files: the fleet itself, and the present state of its units."""
