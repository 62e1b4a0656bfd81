"""Fleets: groups of units that wear independently, and are maintained together.

A *plain* fleet has only a crew, which limits the work that may start in one period, and aims at the least average
cost. In the literature that is a *weakly coupled* decision process, or a restless bandit with several actions. A fleet
may also have a discount, a start, a set-up cost that its actions share, and a need for some of its units to work. The
last makes it a *k-out-of-n system*.
"""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from limited_repair._utils.arrays import ROUNDING, Floats, Ints, frozen
from limited_repair._utils.errors import InputError, finite_number, suggestion, whole_number

from . import validation
from .base import UnitModel, plain
from .coupling import GroupRules, group_rules
from .kinds import price_names
from .reachability import StrandedError, reachable_states, refuse_stranding
from .variation import with_surcharges
from .wording import level_index

MAX_UNITS = 1_000_000
MAX_GROUPS = 100

SYSTEM_KEYS = ("discount", "setup_cost", "setup_actions", "needs", "down_cost")
GROUP_SYSTEM_KEYS = ("start", "down_levels", "works_during")
"""The arguments of `Fleet` and of `Group` that a plain fleet leaves at their defaults."""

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
        start: the chance of each working level at the start. By default the units start new.
        down_levels: the levels at which a unit does not work, by name or by number from 1. They are kept as numbers.
        works_during: the actions with a duration that do not stop the unit from working.
    """

    model: UnitModel
    count: int = 1
    work: Mapping[str, float] = field(default_factory=dict)
    name: str = ""
    start: Sequence[float] | None = None
    down_levels: Sequence[int | str] = ()
    works_during: Sequence[str] = ()

    def __post_init__(self) -> None:
        """Check the fields, and store them in their standard form."""
        if not isinstance(self.model, UnitModel):
            raise InputError(f"model must be a Model, such as load_model gives, not {self.model!r}.")
        if not isinstance(self.work, Mapping):
            raise InputError(f"work must give a number for each action's name, not {self.work!r}.")

        _checked_actions("work", list(self.work), [self.model])
        vars(self).update(  # The class is frozen, so it refuses assignment.
            count=whole_number("count", self.count, 1, MAX_UNITS),
            work={action: finite_number(f"work.{action}", amount) for action, amount in self.work.items()},
            name=validation.label("name", self.model.name if self.name == "" else self.name),
            start=_checked_start(self.start, self.model),
            down_levels=_checked_down_levels(self.down_levels, self.model),
            works_during=_checked_actions("works_during", self.works_during, [self.model]),
        )

    @property
    def action_names(self) -> tuple[str, ...]:
        """The names of the actions other than waiting."""
        names: list[str] = []
        for names_at_count in self.model.table.names:
            names.extend(names_at_count[1:])
        return tuple(dict.fromkeys(names))

    @cached_property
    def unit(self) -> UnitModel:
        """The model as it runs in a fleet: with one action a period, and with no discount unless it needs one."""
        try:
            return self.model.replace(one_action_per_period=True, discount=None)
        except StrandedError:
            return self.model.replace(one_action_per_period=True)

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
    """Groups of units, and what ties them together. The aim is the least cost of the whole fleet.

    Attributes:
        groups: the kinds of unit. Units are numbered in this order.
        capacity: the work that the crew can start in one period. ``math.inf`` is a crew without limit.
        name: a label for output.
        discount: the factor by which a cost counts less for each period that it lies ahead. The aim is then the
            discounted cost from the start. Without it, the aim is the long-run average cost.
        setup_cost: paid once in a period in which any action starts.
        setup_actions: the names of the actions that call for the set-up cost. By default all do.
        needs: how many units must work.
        down_cost: paid at the start of each period in which fewer do.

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

        Two of three pumps must work, and one at level 4 or 5 does not. Any visit costs 40.

        >>> pumps = lr.Group(lr.load_model("wearout"), count=3, down_levels=[4, 5])
        >>> lr.Fleet([pumps], setup_cost=40, needs=2, down_cost=500, discount=0.95)
        Fleet('fleet', units=3, groups=1, capacity=inf, discount=0.95, setup_cost=40.0, needs=2, down_cost=500.0)
    """

    groups: Sequence[Group]
    capacity: float = math.inf
    name: str = "fleet"
    discount: float | None = None
    setup_cost: float = 0.0
    setup_actions: Sequence[str] | None = None
    needs: int | None = None
    down_cost: float = 0.0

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
        vars(self).update(self._checked_system())

        for number, group in enumerate(self.groups, 1):
            with blamed_on_group(number, group):
                if self.discount is None and group.unit.table.failure is None:
                    refuse_stranding(group.unit.table, _starting_levels(group))
                self._check_jobs_fit(group)

        period_units = sorted(self._named_period_units)
        if len(period_units) > 1:
            first, second = period_units[:2]
            raise InputError(f"The groups must share one period, but theirs are a {first} and a {second}.")

    def _checked_system(self) -> dict[str, Any]:
        """Return the fields of `SYSTEM_KEYS` in their standard form."""
        needs = None
        if self.needs is not None:
            needs = whole_number("needs", self.needs, 1, self.size)
        down_cost = finite_number("down_cost", self.down_cost)
        if down_cost > 0 and needs is None:
            raise InputError("down_cost is paid when too few units work, so give their number as needs.")

        setup_actions = None
        if self.setup_actions is not None:
            models = [group.model for group in self.groups]
            setup_actions = _checked_actions("setup_actions", self.setup_actions, models)
            if not setup_actions:
                raise InputError("setup_actions names no action. Leave it out if all call for the set-up cost.")

        return {
            "discount": validation.checked_discount(self.discount),
            "setup_cost": finite_number("setup_cost", self.setup_cost),
            "setup_actions": setup_actions,
            "needs": needs,
            "down_cost": down_cost,
        }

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

        It is left larger than that if a few jobs would not fit otherwise. Each group keeps at least one unit. The
        set-up cost, the down cost and the number of units that can be spared shrink in proportion too.
        """
        wanted_share = units / self.size
        least_share = _JOBS_IN_MINIATURE * self.largest_job / (self.capacity or 1.0)
        share = min(max(wanted_share, least_share), 1.0)

        groups = [replace(group, count=max(round(group.count * share), 1)) for group in self.groups]
        needs = None
        if self.needs is not None:
            size = sum(group.count for group in groups)
            spares = round((self.size - self.needs) * share)
            needs = max(size - spares, 1)
        return replace(
            self,
            groups=groups,
            capacity=self.capacity * share,
            setup_cost=self.setup_cost * share,
            needs=needs,
            down_cost=self.down_cost * share,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the fleet as plain JSON values, which `load_fleet` takes back. A capacity without limit is None.

        What a plain fleet lacks is left out unless it is set.
        """
        groups = []
        for group in self.groups:
            entries = {"model": group.model.to_dict(), "count": group.count, "work": dict(group.work)}
            groups.append(entries | {"name": group.name} | _set_fields(group, GROUP_SYSTEM_KEYS))
        capacity = None if self.capacity == math.inf else self.capacity
        return {"name": self.name, "capacity": capacity, **_set_fields(self, SYSTEM_KEYS), "groups": groups}

    def __repr__(self) -> str:
        parts = [repr(self.name), f"units={self.size}", f"groups={len(self.groups)}", f"capacity={self.capacity:g}"]
        parts += [f"{name}={value!r}" for name, value in _set_fields(self, SYSTEM_KEYS).items()]
        return f"Fleet({', '.join(parts)})"


def rules_of(fleet: Fleet) -> list[GroupRules]:
    """Return the rules of each of a fleet's groups."""
    rules = []
    for group in fleet.groups:
        own_rules = group_rules(
            group.unit,
            group.work_table,
            discount=fleet.discount,
            setup_actions=fleet.setup_actions,
            down_levels=[int(level) for level in group.down_levels],
            works_during=group.works_during,
        )
        rules.append(own_rules)
    return rules


def has_shared_costs(fleet: Fleet) -> bool:
    """Whether the fleet pays anything beside its units' own costs."""
    return fleet.setup_cost > 0 or fleet.down_cost > 0


def is_plain(fleet: Fleet) -> bool:
    """Whether the aim is the average cost, nothing but the crew ties the units together, and the start cannot matter.

    It can matter if it has a level that a new unit never reaches, of which a single unit's optimum says nothing.
    """
    if fleet.discount is not None or has_shared_costs(fleet):
        return False
    with_start = [group for group in fleet.groups if group.start is not None]
    return all(reachable_states(group.unit.table)[0, _starting_levels(group)].all() for group in with_start)


def _starting_levels(group: Group) -> list[int]:
    """The indices of the levels at which a group's units may start."""
    return [level for level, chance in enumerate(group.start or [1.0]) if chance > 0]


def is_system(fleet: Fleet) -> bool:
    """Whether it matters which units work, or act in the same period. A down cost of 0 still has that counted."""
    return fleet.setup_cost > 0 or fleet.needs is not None


def has_crew(fleet: Fleet) -> bool:
    """Whether the crew plays a part. A plain fleet always has one, and any other only if some action takes work."""
    return is_plain(fleet) or fleet.largest_job > 0


def crew_can_refuse(fleet: Fleet) -> bool:
    """Whether the units can ask for more work in one period than the crew can start."""
    most_work = sum(group.count * group.work_table.max() for group in fleet.groups)
    return bool(most_work > fleet.room)


def _set_fields(owner: Fleet | Group, names: Iterable[str]) -> dict[str, Any]:
    """Return those of some fields that are not at their defaults, as plain JSON values."""
    return {name: plain(getattr(owner, name)) for name in names if getattr(owner, name)}


def _as_list(key: str, given: object, example: str) -> list[Any]:
    """Return a list, a tuple or an array as a list, and refuse anything else."""
    if isinstance(given, np.ndarray) and given.ndim > 0:
        return list(given.tolist())
    if not isinstance(given, list | tuple):
        raise InputError(f"{key} must be a list, such as {example}, not {given!r}.")
    return list(given)


def _checked_actions(key: str, given: object, models: Sequence[UnitModel]) -> tuple[str, ...]:
    """Return a list of actions' names without repeats. Each must belong to one of the ``models``."""
    names = _as_list(key, given, '["replace"]')
    known = [name for model in models for name in price_names(model)]
    for name in names:
        if not isinstance(name, str) or name not in known:
            owner = f"{models[0].name!r} has no" if len(models) == 1 else "no group has an"
            raise InputError(f"{key}: {owner} action {name!r}. {suggestion(str(name), known)}")
    return tuple(dict.fromkeys(names))


def _checked_start(given: object, model: UnitModel) -> tuple[float, ...] | None:
    """Return the chances of the levels at the start, or None for a new unit."""
    if given is None:
        return None
    entries = _as_list("start", given, "[0.6, 0.4, 0]")
    if len(entries) != model.levels:
        raise InputError(
            f"start has {len(entries)} chances, but needs one for each of the {model.levels} working levels of "
            f"{model.name!r}."
        )
    chances = [finite_number(f"start: the chance of level {level}", entry) for level, entry in enumerate(entries, 1)]
    total = math.fsum(chances)
    if abs(total - 1) > validation.DUST:
        raise InputError(f"start must sum to 1, but its chances sum to {total:.8g}.")
    if not any(chances[1:]):
        return None
    if abs(total - 1) > ROUNDING:  # Chances that have been rescaled once are not changed again.
        chances = [chance / total for chance in chances]
    return tuple(chances)


def _checked_down_levels(given: object, model: UnitModel) -> tuple[int, ...]:
    """Return some working levels as numbers from 1, in order."""
    levels = _as_list("down_levels", given, "[3]")
    indices = {level_index(model, level, "down_levels: a level") for level in levels}
    if len(indices) == model.levels:
        raise InputError(f"down_levels has all the levels of {model.name!r}, so the unit could never work.")
    return tuple(index + 1 for index in sorted(indices))


@contextmanager
def blamed_on_group(number: int, group: Group) -> Iterator[None]:
    """Put the group's number, counted from 1, and its name in front of any `InputError` raised within this block."""
    try:
        yield
    except InputError as error:
        cause = str(error)
        if isinstance(error, StrandedError):
            cause += " The discount that counts is the fleet's, and not its model's."
        raise InputError(f"group {number} ({group.name}): {cause}") from None


def check_size(counts: Sequence[int]) -> None:
    """Refuse a fleet with no group, or with too many groups or units."""
    if not 1 <= len(counts) <= MAX_GROUPS:
        raise InputError(f"There are {len(counts):,} groups, but a fleet has from 1 to {MAX_GROUPS}.")
    if sum(counts) > MAX_UNITS:
        raise InputError(f"There are {sum(counts):,} units, and the limit is {MAX_UNITS:,}.")
