"""The agent that a fleet's units share: its network, its settings, and how it is trained and stored."""
