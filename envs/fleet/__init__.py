"""The process of a fleet, and its Gymnasium and PettingZoo environments."""
