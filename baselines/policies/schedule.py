"""A plan that a person can read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from limited_repair._utils.arrays import Ints
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.wording import periods_phrase, state_phrase

from .protocol import NEVER


class Entry(NamedTuple):
    """What to do from one known level and repair count."""

    level: int
    """Counted from 1."""
    repairs: int
    wait: int | None
    """Periods to wait before the action; None for never."""
    action: str
    """The action's name, or "never". Under a monitor it can be "wait": run for a period, and go by the next reading."""


@dataclass(frozen=True, eq=False)
class Schedule:
    """For each known level and repair count, how long to wait and what to do then. Print it or iterate."""

    model: UnitModel
    waits: Ints
    """(K+1, m); -1 for never."""
    actions: Ints
    """(K+1, m); WAIT for never."""

    def entry(self, repairs: int, index: int) -> Entry:
        """The entry for a repair count and a level's array index."""
        step = named_step(self.model, repairs, int(self.waits[repairs, index]), int(self.actions[repairs, index]))
        return Entry(index + 1, repairs, *step)

    def __iter__(self) -> Iterator[Entry]:
        for repairs in range(self.model.max_repairs + 1):
            for index in range(self.model.levels):
                yield self.entry(repairs, index)

    def __str__(self) -> str:
        return "\n".join(
            f"{state_phrase(self.model, entry.level, entry.repairs)}: "
            + plan_phrase(self.model, entry.wait, entry.action)
            for entry in self
        )


def named_step(model: UnitModel, repairs: int, wait: int, action: int) -> tuple[int | None, str]:
    """A policy's wait and action as an `Entry` has them."""
    if wait == NEVER:
        return None, "never"
    return max(wait, int(action == WAIT)), model.table.names[repairs][action]


def plan_phrase(model: UnitModel, wait: int | None, action: str) -> str:
    if wait is None:
        return "never act; run to failure" if model.table.failure else "never act"
    if action == "wait":
        return "keep running, and go by the next reading"
    return f"wait {periods_phrase(model, wait)}, then {action}" if wait else f"{action} now"
