"""Two textbook learners for one unit, which keep tables and need no network. `benchmark` runs them by name."""
