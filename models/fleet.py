"""Fleets: groups of units that wear independently, and share one crew.

In the literature this is a *weakly coupled* decision process, or a restless bandit with several actions. The units
are tied together only by the limit on the work that may start in one period.
"""

import math
import numbers
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Ints, frozen
from limited_repair._utils.errors import InputError, finite_number, suggestion, whole_number

from . import validation
from .base import UnitModel
from .general import StrandedError
from .kinds import price_names
from .variation import with_surcharges

MAX_UNITS, MAX_GROUPS = 1_000_000, 100
_ROUNDING = 1e-9  # So that three jobs of 0.1 fit a capacity of 0.3.
_JOBS_IN_MINIATURE = 4


@dataclass(frozen=True)
class Group:
    """Units of one kind.

    Attributes:
        model: how each unit wears, and what its actions do and cost.
        count: the number of units.
        work: how much of the crew each action takes, by the action's name. An action that is left out takes none.
        name: a label for output. By default it is the model's.
    """

    model: UnitModel
    count: int
    work: Mapping[str, float]
    name: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.model, UnitModel):
            raise InputError(f"model must be a UnitModel, such as load_model gives, not {self.model!r}.")
        if not isinstance(self.work, Mapping):
            raise InputError(f"work must give a number for each action's name, not {self.work!r}.")
        known = price_names(self.model)
        for action in (action for action in self.work if action not in known):
            raise InputError(f"work: {self.model.name!r} has no action {action!r}. {suggestion(str(action), known)}")
        work = {action: finite_number(f"work.{action}", amount) for action, amount in self.work.items()}
        name = validation.label("name", self.model.name if self.name == "" else self.name)
        vars(self).update(count=whole_number("count", self.count, 1, MAX_UNITS), work=work, name=name)

    @property
    def action_names(self) -> tuple[str, ...]:
        """The names of the actions other than waiting."""
        return tuple(dict.fromkeys(name for names in self.model.table.names for name in names[1:]))

    @cached_property
    def unit(self) -> UnitModel:
        """The model as it runs in a fleet: with one action a period, and for the average cost."""
        return self.model.replace(one_action_per_period=True, discount=None)

    @cached_property
    def work_table(self) -> Floats:
        """(K+1, A): the work of each action, laid out as the model's action table is."""
        return frozen(np.array([[self.work.get(name, 0.0) for name in names] for names in self.unit.table.names]))

    @cached_property
    def longest_outage(self) -> int:
        """The most periods for which a unit can still be out of service after a step."""
        return max(int(self.unit.table.duration.max()) - 1, self.unit.table.downtime)

    def priced(self, price: float) -> UnitModel:
        """`unit`, with each action dearer by ``price`` for each unit of its work."""
        surcharges = {action: price * work for action, work in self.work.items()}
        return with_surcharges(self.unit, surcharges)


@dataclass(frozen=True)
class Fleet:
    """Groups of units and the one crew that maintains them. The aim is the least average cost of the whole fleet.

    Attributes:
        groups: the kinds of unit. Units are numbered in this order.
        capacity: the work that the crew can start in one period. ``math.inf`` is a crew without limit.
        name: a label for output.
    """

    groups: Sequence[Group]
    capacity: float
    name: str = "fleet"

    def __post_init__(self) -> None:
        if not isinstance(self.groups, list | tuple) or not all(isinstance(group, Group) for group in self.groups):
            raise InputError("groups must be a list of limited_repair.Group.")
        check_size([group.count for group in self.groups])
        limitless = isinstance(self.capacity, numbers.Real) and self.capacity == math.inf
        capacity = math.inf if limitless else finite_number("capacity", self.capacity)
        vars(self).update(groups=tuple(self.groups), capacity=capacity, name=validation.label("name", self.name))
        for number, group in enumerate(self.groups, 1):
            with blamed_on_group(number, group):
                group.unit  # noqa: B018  A model that needs its discount is refused here.
            for action in (action for action in group.action_names if group.work.get(action, 0) > self.room):
                raise InputError(
                    f"group {number} ({group.name}): {action!r} takes {group.work[action]:g} of work, which can never "
                    f"fit a capacity of {capacity:g}. Work is charged in the period in which an action starts."
                )
        if len(units := sorted(self._period_units)) > 1:
            raise InputError(f"The groups must share one period, but theirs are a {units[0]} and a {units[1]}.")

    @cached_property
    def size(self) -> int:
        """The number of units."""
        return sum(group.count for group in self.groups)

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        """Where each group's units are among all."""
        return tuple(slice(*ends) for ends in pairwise([0, *accumulate(group.count for group in self.groups)]))

    @cached_property
    def room(self) -> float:
        """The capacity with an allowance for rounding. Work fits if its sum is no more than this."""
        return self.capacity * (1 + _ROUNDING)

    @cached_property
    def levels(self) -> int:
        """The most working levels that any group has."""
        return max(group.model.levels for group in self.groups)

    @cached_property
    def action_count(self) -> int:
        """The most actions that any group has, waiting included."""
        return max(group.model.action_count for group in self.groups)

    @cached_property
    def action_counts(self) -> Ints:
        """The number of actions of each unit."""
        counts = [group.model.action_count for group in self.groups]
        return frozen(np.repeat(counts, [group.count for group in self.groups]).astype(np.int64))

    @property
    def largest_job(self) -> float:
        """The most work that one action takes, which is the least capacity that the fleet can have."""
        return max(float(group.work_table.max()) for group in self.groups)

    @property
    def period_unit(self) -> str:
        """What one period is called in output."""
        return next(iter(self._period_units), "period")

    @property
    def _period_units(self) -> set[str]:
        return {group.model.period_unit for group in self.groups} - {"period"}

    def replace(self, **changes: Any) -> "Fleet":
        """A copy with some of the constructor's arguments changed."""
        return replace(self, **changes)

    def miniature(self, units: int) -> "Fleet":
        """The fleet scaled down to about this many units, with its crew in proportion. A few jobs must still fit."""
        share = min(max(units / self.size, _JOBS_IN_MINIATURE * self.largest_job / (self.capacity or 1.0)), 1.0)
        groups = [replace(group, count=max(round(group.count * share), 1)) for group in self.groups]
        return replace(self, groups=groups, capacity=self.capacity * share)

    def to_dict(self) -> dict[str, Any]:
        """The fleet as plain JSON values, where None is a capacity without limit. `load_fleet` takes them back."""
        groups = [
            {"model": group.model.to_dict(), "count": group.count, "work": dict(group.work), "name": group.name}
            for group in self.groups
        ]
        return {"name": self.name, "capacity": None if self.capacity == math.inf else self.capacity, "groups": groups}

    def __repr__(self) -> str:
        return f"Fleet({self.name!r}, units={self.size}, groups={len(self.groups)}, capacity={self.capacity:g})"


@contextmanager
def blamed_on_group(number: int, group: Group) -> Iterator[None]:
    """Around work on one group's model: a refusal names the group, which is counted from 1."""
    try:
        yield
    except InputError as error:
        # A fleet takes no discount, so that is no remedy here.
        cause = StrandedError(error.cause, may_discount=False) if isinstance(error, StrandedError) else error
        raise InputError(f"group {number} ({group.name}): {cause}") from None


def check_size(counts: Sequence[int]) -> None:
    """Refuse a fleet with no group, or with too many groups or units."""
    if not 1 <= len(counts) <= MAX_GROUPS:
        raise InputError(f"There are {len(counts):,} groups, but a fleet has from 1 to {MAX_GROUPS}.")
    if sum(counts) > MAX_UNITS:
        raise InputError(f"There are {sum(counts):,} units, and the limit is {MAX_UNITS:,}.")
