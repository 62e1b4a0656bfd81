"""A fleet's agents: their networks, their settings, and how they are trained and stored."""
