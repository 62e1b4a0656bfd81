"""The likelihood of inspection records under a chain, and the numbers that maximise it."""
