"""How the process is put to a learner: observations, rewards, and how episodes start and end."""
