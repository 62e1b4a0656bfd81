"""The actions."""

from enum import IntEnum


class Action(IntEnum):
    WAIT = 0
    """Run for one period (the paper's NA)."""
    INSPECT = 1
    """Pay to see the level (OB)."""
    MAINTAIN = 2
    """Repair while repairs are left (PM), and replace after that (PR)."""
    REPLACE = 3
    """Replace at any repair count; only in models with ``early_replacement``."""


# Plain integers for compiled code.
WAIT, INSPECT, MAINTAIN, REPLACE = 0, 1, 2, 3


def action_name(action: int, repairs: int, max_repairs: int) -> str:
    """What a person calls the action: maintaining is a repair or, with none left, a replacement."""
    if action == MAINTAIN:
        return "repair" if repairs < max_repairs else "replace"
    return Action(action).name.lower()
