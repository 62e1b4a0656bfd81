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
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Ints, frozen
from limited_repair._utils.errors import InputError, finite_number, suggestion, whole_number

from . import validation
from .base import UnitModel
from .kinds import price_names
from .reachability import StrandedError
from .variation import with_surcharges

MAX_UNITS = 1_000_000
MAX_GROUPS = 100

_CAPACITY_ROUNDING = 1e-9  # A share of the capacity, so that three jobs of 0.1 fit a capacity of 0.3.
_JOBS_IN_MINIATURE = 4  # The crew of a miniature can start this many of the largest job. Fewer allow a smaller one.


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
        """Check the fields, and store them in their standard form."""
        if not isinstance(self.model, UnitModel):
            raise InputError(f"model must be a Model, such as load_model gives, not {self.model!r}.")
        if not isinstance(self.work, Mapping):
            raise InputError(f"work must give a number for each action's name, not {self.work!r}.")

        known_actions = list(price_names(self.model))
        for action in self.work:
            if action not in known_actions:
                hint = suggestion(str(action), known_actions)
                raise InputError(f"work: {self.model.name!r} has no action {action!r}. {hint}")

        work = {action: finite_number(f"work.{action}", amount) for action, amount in self.work.items()}
        name = validation.label("name", self.model.name if self.name == "" else self.name)
        count = whole_number("count", self.count, 1, MAX_UNITS)
        vars(self).update(count=count, work=work, name=name)  # The class is frozen, so it refuses assignment.

    @property
    def action_names(self) -> tuple[str, ...]:
        """The names of the actions other than waiting."""
        names: list[str] = []
        for names_at_count in self.model.table.names:
            names.extend(names_at_count[1:])
        return tuple(dict.fromkeys(names))

    @cached_property
    def unit(self) -> UnitModel:
        """The model as it runs in a fleet: with one action a period, and for the average cost."""
        return self.model.replace(one_action_per_period=True, discount=None)

    @cached_property
    def work_table(self) -> Floats:
        """(K+1, A): the work of each action, laid out as the model's action table is."""
        rows = []
        for names_at_count in self.unit.table.names:
            rows.append([self.work.get(name, 0.0) for name in names_at_count])
        return frozen(np.array(rows))

    @cached_property
    def longest_outage(self) -> int:
        """The most periods for which a unit can still be out of service after a step."""
        table = self.unit.table
        after_an_action = int(table.duration.max()) - 1  # The step itself is the action's first period.
        return max(after_an_action, table.downtime)

    def priced(self, price: float) -> UnitModel:
        """Return `unit`, with each action dearer by ``price`` for each unit of its work."""
        surcharges = {action: price * work for action, work in self.work.items()}
        return with_surcharges(self.unit, surcharges)


@dataclass(frozen=True)
class Fleet:
    """Groups of units and the one crew that maintains them. The aim is the least average cost of the whole fleet.

    Attributes:
        groups: the kinds of unit. Units are numbered in this order.
        capacity: the work that the crew can start in one period. ``math.inf`` is a crew without limit.
        name: a label for output.

    Examples:
        Thirty pumps and five bridges share a crew that can start 12 units of work in a period.

        >>> import limited_repair as lr
        >>> work = {"inspect": 1, "repair": 4, "replace": 8}
        >>> pumps = lr.Group(lr.load_model("wearout"), count=30, work=work, name="pumps")
        >>> bridges = lr.Group(lr.load_model("bridge"), count=5, work=work)
        >>> fleet = lr.Fleet([pumps, bridges], capacity=12)
        >>> fleet
        Fleet('fleet', units=35, groups=2, capacity=12)
        >>> fleet.largest_job
        8.0
    """

    groups: Sequence[Group]
    capacity: float
    name: str = "fleet"

    def __post_init__(self) -> None:
        """Check the fields, store them in their standard form, and check that the groups can share this crew."""
        if not isinstance(self.groups, list | tuple) or not all(isinstance(group, Group) for group in self.groups):
            raise InputError("groups must be a list of limited_repair.Group.")
        check_size([group.count for group in self.groups])

        if isinstance(self.capacity, numbers.Real) and self.capacity == math.inf:
            capacity = math.inf
        else:
            capacity = finite_number("capacity", self.capacity)
        name = validation.label("name", self.name)
        # The class is frozen, so it refuses assignment.
        vars(self).update(groups=tuple(self.groups), capacity=capacity, name=name)

        for number, group in enumerate(self.groups, 1):
            with blamed_on_group(number, group):
                group.unit  # noqa: B018  A model that needs its discount is refused here.
                self._check_jobs_fit(group)

        period_units = sorted(self._named_period_units)
        if len(period_units) > 1:
            first, second = period_units[:2]
            raise InputError(f"The groups must share one period, but theirs are a {first} and a {second}.")

    def _check_jobs_fit(self, group: Group) -> None:
        """Refuse an action that takes more work than the whole crew can start."""
        for action in group.action_names:
            work = group.work.get(action, 0)
            if work > self.room:
                raise InputError(
                    f"{action!r} takes {work:g} of work, which can never fit a capacity of {self.capacity:g}. "
                    "Work is charged in the period in which an action starts."
                )

    @cached_property
    def size(self) -> int:
        """The number of units."""
        return sum(group.count for group in self.groups)

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        """Where each group's units are among all."""
        slices = []
        start = 0
        for group in self.groups:
            slices.append(slice(start, start + group.count))
            start += group.count
        return tuple(slices)

    @cached_property
    def room(self) -> float:
        """The capacity with an allowance for rounding. Work fits if its sum is no more than this."""
        return self.capacity * (1 + _CAPACITY_ROUNDING)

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
        actions_by_group = [group.model.action_count for group in self.groups]
        units_by_group = [group.count for group in self.groups]
        return frozen(np.repeat(actions_by_group, units_by_group).astype(np.int64))

    @property
    def largest_job(self) -> float:
        """The most work that one action takes, which is the least capacity that the fleet can have."""
        return max(float(group.work_table.max()) for group in self.groups)

    @property
    def period_unit(self) -> str:
        """What one period is called in output."""
        return next(iter(self._named_period_units), "period")

    @property
    def _named_period_units(self) -> set[str]:
        """What the groups call a period, other than the default, which goes with any of them."""
        return {group.model.period_unit for group in self.groups} - {"period"}

    def replace(self, **changes: Any) -> "Fleet":
        """Return a copy with some of the constructor's arguments changed."""
        return replace(self, **changes)

    def miniature(self, units: int) -> "Fleet":
        """Return the fleet scaled down to about this many units, with its crew in proportion.

        It is left larger than that if a few jobs would not fit otherwise. Each group keeps at least one unit.
        """
        wanted_share = units / self.size
        least_share = _JOBS_IN_MINIATURE * self.largest_job / (self.capacity or 1.0)
        share = min(max(wanted_share, least_share), 1.0)

        groups = [replace(group, count=max(round(group.count * share), 1)) for group in self.groups]
        return replace(self, groups=groups, capacity=self.capacity * share)

    def to_dict(self) -> dict[str, Any]:
        """Return the fleet as plain JSON values, which `load_fleet` takes back. A capacity without limit is None."""
        groups = [
            {"model": group.model.to_dict(), "count": group.count, "work": dict(group.work), "name": group.name}
            for group in self.groups
        ]
        capacity = None if self.capacity == math.inf else self.capacity
        return {"name": self.name, "capacity": capacity, "groups": groups}

    def __repr__(self) -> str:
        return f"Fleet({self.name!r}, units={self.size}, groups={len(self.groups)}, capacity={self.capacity:g})"


@contextmanager
def blamed_on_group(number: int, group: Group) -> Iterator[None]:
    """Put the group's number, counted from 1, and its name in front of any `InputError` raised within this block."""
    try:
        yield
    except InputError as error:
        cause = error
        if isinstance(error, StrandedError):
            # A fleet takes no discount, so that is no remedy here.
            cause = StrandedError(error.cause, may_discount=False)
        raise InputError(f"group {number} ({group.name}): {cause}") from None


def check_size(counts: Sequence[int]) -> None:
    """Refuse a fleet with no group, or with too many groups or units."""
    if not 1 <= len(counts) <= MAX_GROUPS:
        raise InputError(f"There are {len(counts):,} groups, but a fleet has from 1 to {MAX_GROUPS}.")
    if sum(counts) > MAX_UNITS:
        raise InputError(f"There are {sum(counts):,} units, and the limit is {MAX_UNITS:,}.")
