"""The agent of a single unit: its network, its settings, and how it is trained and stored."""
