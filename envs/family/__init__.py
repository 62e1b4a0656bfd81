"""The environments of a family, in which each episode draws a model. Start at `env.py`."""
