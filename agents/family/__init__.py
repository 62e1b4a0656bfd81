"""The agents of a family: their inputs, their rewards, their settings, and how they are trained and stored."""
