"""A policy's plan from each known level, in a form that a person can read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from limited_repair._utils.arrays import Ints
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.wording import periods_phrase, state_phrase

from .protocol import NEVER


class Entry(NamedTuple):
    """One line of a `Schedule`: what to do from one known level and repair count."""

    level: int
    """The known level, counted from 1."""
    repairs: int
    """The number of repairs that the unit has had."""
    wait: int | None
    """The periods to wait before the action, or None if the policy never acts."""
    action: str
    """The action's name, or "never". Under a monitor it can be "wait": run for a period, and go by the next reading."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """For each known level and repair count, how long to wait and what to do then.

    Print it, or iterate over it to get an `Entry` for each level and repair count.

    Examples:
        >>> from limited_repair.baselines import solve
        >>> schedule = solve("wearout").schedule
        >>> schedule.entry(repairs=0, index=0)
        Entry(level=1, repairs=0, wait=3, action='inspect')
    """

    model: UnitModel
    waits: Ints
    """(K+1, m): the periods to wait, by repair count and level. It is -1 where the policy never acts."""
    actions: Ints
    """(K+1, m): the number of the action that follows the wait. It is WAIT where the policy never acts."""

    def entry(self, repairs: int, index: int) -> Entry:
        """Return the `Entry` for a repair count and a level's array index, which counts from 0."""
        wait = int(self.waits[repairs, index])
        action = int(self.actions[repairs, index])
        shown_wait, action_name = named_step(self.model, repairs, wait, action)
        return Entry(level=index + 1, repairs=repairs, wait=shown_wait, action=action_name)

    def __iter__(self) -> Iterator[Entry]:
        for repairs in range(self.model.max_repairs + 1):
            for index in range(self.model.levels):
                yield self.entry(repairs, index)

    def __str__(self) -> str:
        lines = []
        for entry in self:
            state = state_phrase(self.model, entry.level, entry.repairs)
            plan = plan_phrase(self.model, entry.wait, entry.action)
            lines.append(f"{state}: {plan}")
        return "\n".join(lines)


def named_step(model: UnitModel, repairs: int, wait: int, action: int) -> tuple[int | None, str]:
    """Turn a wait and an action's number, as `BeliefPolicy.plan` gives them, into an `Entry`'s wait and action name."""
    if wait == NEVER:
        return None, "never"
    if action == WAIT:
        wait = max(wait, 1)  # Waiting itself takes a period.
    return wait, model.table.names[repairs][action]


def plan_phrase(model: UnitModel, wait: int | None, action: str) -> str:
    """Put an `Entry`'s wait and action into words, such as "wait 3 months, then inspect"."""
    if wait is None:
        return "never act; run to failure" if model.table.failure else "never act"
    if action == "wait":
        return "keep running, and go by the next reading"
    if wait == 0:
        return f"{action} now"
    return f"wait {periods_phrase(model, wait)}, then {action}"
