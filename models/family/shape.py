"""What the models of a family must share, and what each must be by itself."""

import numpy as np

from limited_repair.models.base import UnitModel
from limited_repair.models.table import EXACT

# The columns of the action table that hold no price and no chance.
_STRUCTURE = ("effect", "sensor", "next_repairs", "duration", "runs", "used_up")


def unfit_for_a_family(model: UnitModel) -> str | None:
    """Why a model cannot be in any family, in words that follow its name. It is None if the model can."""
    if model.noisy:
        return "has readings that can be wrong, so its optimum is only bracketed, and a family's score needs it exactly"
    if model.discount is not None:
        return "has a discount, but a family's aim is the average cost. load_model(..., discount=1) removes it"
    return None


def shape_difference(model: UnitModel, other: UnitModel) -> str | None:
    """The first way in which a model's shape differs from another's, in words that follow its name, or else None.

    Models of one shape differ only in their chances and their prices.
    """
    table = model.table
    other_table = other.table
    if model.levels != other.levels:
        return f"has {model.levels} working levels, and not {other.levels}"
    if model.max_repairs != other.max_repairs:
        return f"allows {model.max_repairs} repairs, and not {other.max_repairs}"
    if table.names != other_table.names:
        return f"has the actions {_actions_phrase(model)}, and not {_actions_phrase(other)}"
    if table.monitor != other_table.monitor:
        return "shows its level in every period" if table.monitor == EXACT else "has no monitor"
    if (table.failure is None) != (other_table.failure is None):
        return "cannot fail" if table.failure is None else "can fail"
    if table.downtime != other_table.downtime:
        return f"is down for {table.downtime} periods after a failure, and not {other_table.downtime}"

    for column in _STRUCTURE:
        differs = getattr(table, column) != getattr(other_table, column)
        if differs.any():
            repairs, action = np.argwhere(differs)[0]
            return f"has an action {table.names[repairs][action]!r} of another kind or duration"
    return None


def _actions_phrase(model: UnitModel) -> str:
    """The names of a model's actions. One that changes with the repair count has each of its names."""
    by_action = zip(*model.table.names, strict=True)
    return "[" + ", ".join(" or ".join(dict.fromkeys(names)) for names in by_action) + "]"
