"""The rules that owners of fleets use today. `tune_fleet_rules` finds their best settings."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import BeliefStates
from limited_repair.baselines.policies.rules import maintenance_by_count
from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.envs.compiled.crew import refusals
from limited_repair.envs.fleet.states import FleetState, GroupState, joined_groups
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.coupling import GroupRules
from limited_repair.models.fleet import Fleet, Group, crew_can_refuse, rules_of
from limited_repair.models.kinds import maintenance_actions
from limited_repair.models.table import UNSEEN
from limited_repair.models.wording import periods_phrase

from .policies import FleetPolicy, one_action_per_row
from .remembered import Appraisal, Remembered

# The places of a group's settings in a `ConditionRule`.
INSPECT_AT = 0
MAINTAIN_AT = 1
ACTION = 2
INSPECT_EARLY = 3  # These two are only for `Opportunistic`.
MAINTAIN_EARLY = 4

_LEVEL_ROUNDING = 1e-6  # A mean level this close to a limit has reached it, so that float32 cannot tip a decision.


class Neglect(FleetPolicy):
    """Runs every unit to failure."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet

    def decide(self, state: FleetState) -> Ints:
        return np.full((state.copies, self.fleet.size), WAIT)

    def __str__(self) -> str:
        return "never act"


class OwnPlans(FleetPolicy):
    """Each unit asks for what would be best if it were alone, with no shared costs. The order is random."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self._plans = [Remembered(_best_action_alone(group, fleet.discount)) for group in fleet.groups]

    def decide(self, state: FleetState) -> Ints:
        actions_by_group = []
        for plan, group_state in zip(self._plans, state.groups, strict=True):
            actions_by_group.append(plan(group_state)[:, 0].astype(np.int64))
        return joined_groups(actions_by_group, state.copies)

    def __str__(self) -> str:
        return "each unit's own best plan, served in random order"


def _best_action_alone(group: Group, discount: float | None) -> Appraisal:
    """Solve one unit of the group alone. Return a function that gives its best action, as a row that can be kept."""
    policy = solve_model(group.unit.replace(discount=discount)).policy

    def action_as_row(states: BeliefStates) -> Floats:
        return policy.decide(states)[:, None].astype(float)

    return action_as_row


class _Wishes(NamedTuple):
    """What some units would ask for if the crew had room for all. Each array is (copies, units)."""

    actions: Ints
    work: Floats
    urgency: Floats
    """The highest is served first."""


class ConditionRule(FleetPolicy):
    """Maintains a unit once its mean level is high enough, and inspects by the rule of a subclass.

    A unit's *mean level* is the mean of its belief, with the levels counted from 1. Maintenance comes before
    inspection, and the riskiest unit first. What no longer fits the crew is not asked for.

    Args:
        fleet: the fleet.
        settings: (groups, 3): for each group, when to inspect, the mean level at which to maintain, and by which
            action. Infinity means never. The tuner gives (copies, groups, 3), so that each copy of the fleet tries
            settings of its own.
    """

    setting_count: ClassVar[int] = 3

    def __init__(self, fleet: Fleet, settings: ArrayLike) -> None:
        self.fleet = fleet
        self.settings = np.reshape(settings, (-1, len(fleet.groups), self.setting_count)).astype(float)
        self._inspections = [_first_inspection(group.unit) for group in fleet.groups]
        self._rules = rules_of(fleet)
        self._excess_costs = [_excess_period_costs(fleet, rules) for rules in self._rules]
        self._maintenance_tables = [_maintenance_table(group.unit) for group in fleet.groups]

    @abstractmethod
    def _is_due(self, inspect_at: Floats, mean_levels: Floats, period: int) -> Bools:
        """Say which of one group's units to inspect, from each copy's setting and the (copies, units) mean levels."""

    @abstractmethod
    def _inspection_phrase(self, group: Group, inspect_at: float) -> str:
        """Say in words when one group's units are inspected."""

    def decide(self, state: FleetState) -> Ints:
        """Return each unit's wish, but in a copy whose crew is short, only the most urgent wishes that fit."""
        wishes = self._wishes(state, self.settings)
        actions = np.concatenate([group_wishes.actions for group_wishes in wishes], axis=1)
        work = np.concatenate([group_wishes.work for group_wishes in wishes], axis=1)
        urgency = np.concatenate([group_wishes.urgency for group_wishes in wishes], axis=1)

        crowded_copies = np.flatnonzero(work.sum(axis=1) > self.fleet.room)
        most_urgent_first = np.argsort(-urgency[crowded_copies], axis=1)
        refused = refusals(work[crowded_copies], most_urgent_first, self.fleet.room)
        actions[crowded_copies] = np.where(refused, WAIT, actions[crowded_copies])
        return actions

    def _wishes(self, state: FleetState, settings: Floats) -> list[_Wishes]:
        """Return each group's wishes under (copies or 1, groups, settings)."""
        return [self._wishes_of_group(number, state, settings) for number in range(len(state.groups))]

    def _wishes_of_group(self, number: int, state: FleetState, settings: Floats) -> _Wishes:
        """Return what the units of the group with this number would ask for, if there were room for all."""
        group = self.fleet.groups[number]
        group_state = state.groups[number]
        by_copy = (state.copies, -1)
        mean_levels = _mean_levels(group_state).reshape(by_copy)
        risks = _expected(self._excess_costs[number], group_state).reshape(by_copy)
        repairs = group_state.repairs.reshape(by_copy)
        out_of_service = group_state.outages.reshape(by_copy) > 0

        # Each setting is a column, with a row for each copy or one row for all.
        inspect_at = settings[:, number, INSPECT_AT, None]
        maintain_at = settings[:, number, MAINTAIN_AT, None]
        maintain_by = settings[:, number, ACTION, None].astype(np.int64)

        is_worn = mean_levels >= maintain_at - _LEVEL_ROUNDING
        is_due = self._is_due(inspect_at, mean_levels, state.period)
        maintenance = self._maintenance_tables[number][maintain_by, repairs]
        inspection_or_wait = np.where(is_due, self._inspections[number], WAIT)
        actions = np.where(is_worn, maintenance, inspection_or_wait)
        actions[out_of_service] = WAIT

        # Maintenance has a positive urgency and inspection a negative one, and both rise with the risk.
        urgency = np.where(is_worn, risks, -1 / (1 + risks))
        return _Wishes(actions, group.work_table[repairs, actions], urgency)

    def __str__(self) -> str:
        phrases = []
        for group, settings in zip(self.fleet.groups, self.settings[0], strict=True):
            phrase = self._group_phrase(group, settings)
            if len(self.fleet.groups) > 1:
                phrase = f"{group.name}: {phrase}"
            phrases.append(phrase)
        return "; ".join(phrases)

    def _group_phrase(self, group: Group, settings: Floats) -> str:
        inspect_at = settings[INSPECT_AT]
        maintain_at = settings[MAINTAIN_AT]
        parts = []
        if _first_inspection(group.unit) != WAIT and np.isfinite(inspect_at):
            parts.append(self._inspection_phrase(group, inspect_at))
        if np.isfinite(maintain_at):
            parts.append(f"maintain from mean level {maintain_at:.3g}")
        return ", ".join(parts) or "never act"


class WorstFirst(ConditionRule):
    """Inspects the units whose mean level has reached a first limit, and maintains those that have reached a second."""

    def _is_due(self, inspect_at: Floats, mean_levels: Floats, period: int) -> Bools:
        return mean_levels >= inspect_at - _LEVEL_ROUNDING

    def _inspection_phrase(self, group: Group, inspect_at: float) -> str:
        return f"inspect from mean level {inspect_at:.3g}"


class Opportunistic(WorstFirst):
    """`WorstFirst`, with lower limits in a period that brings an opportunity (Berg, 1976; Nicolai and Dekker, 2008).

    That is a period in which the set-up is paid anyway or, if there is no set-up cost, in which any unit is maintained.
    Each group has two further settings: how far its two limits then move down towards level 1, as shares of the way.
    """

    setting_count = 5

    def _wishes(self, state: FleetState, settings: Floats) -> list[_Wishes]:
        opportunity = np.zeros(state.copies, dtype=bool)
        for number, wishes in enumerate(super()._wishes(state, settings)):
            if self.fleet.setup_cost > 0:
                repairs = state.groups[number].repairs.reshape(state.copies, -1)
                brings_one = self._rules[number].pays_setup[repairs, wishes.actions]
            else:
                brings_one = (wishes.actions != WAIT) & (wishes.actions != self._inspections[number])
            opportunity |= brings_one.any(axis=1)
        return super()._wishes(state, np.where(opportunity[:, None, None], _lowered(settings), settings))

    def _group_phrase(self, group: Group, settings: Floats) -> str:
        usual = super()._group_phrase(group, settings)
        early = super()._group_phrase(group, _lowered(settings))
        return usual if early == usual else f"{usual} (along with others, {early})"


def _lowered(settings: Floats) -> Floats:
    """Return `Opportunistic`'s settings with the limits that hold at an opportunity. Never stays never."""
    lowered = settings.copy()
    for limit, share in ((INSPECT_AT, INSPECT_EARLY), (MAINTAIN_AT, MAINTAIN_EARLY)):
        way_down = np.where(np.isfinite(settings[..., limit]), settings[..., limit] - 1, 0.0)
        lowered[..., limit] -= settings[..., share] * way_down
    return lowered


class FixedRounds(ConditionRule):
    """Inspects each unit at a fixed interval. An inspection that does not fit is missed.

    The units take turns, which spreads the work. If the crew has room for all and there is a set-up, they go together.
    """

    _next_period = 0  # The calendar of `predict`.

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Ints, Any]:
        """Return the units' actions, and None. The observation has no calendar, so each call is the next period."""
        if episode_start is not None and np.all(episode_start):
            self._next_period = 0
        fleet_state = self._observer.state_in(observation)._replace(period=self._next_period)
        self._next_period += 1
        return one_action_per_row(observation, self.decide(fleet_state)), None

    def _is_due(self, inspect_at: Floats, mean_levels: Floats, period: int) -> Bools:
        unit_calendars = np.full(mean_levels.shape[1], period + 1)
        if self._takes_turns:
            unit_calendars += np.arange(mean_levels.shape[1])
        return np.asarray(unit_calendars % inspect_at == 0)

    @cached_property
    def _takes_turns(self) -> bool:
        return self.fleet.setup_cost == 0 or crew_can_refuse(self.fleet)

    def _inspection_phrase(self, group: Group, inspect_at: float) -> str:
        return f"inspect every {periods_phrase(group.model, int(inspect_at))}"


def _only_looks(model: UnitModel, action: int) -> bool:
    """Whether an action is an inspection, or reads a unit and changes it only as the wear of its duration would."""
    table = model.table
    move = table.move(0, action)
    if move.inspects:
        return True
    if move.sensor == UNSEEN or move.duration == 0 or move.next_repairs != 0:
        return False
    wear = np.linalg.matrix_power(table.wear[0], move.duration)
    return bool(np.allclose(table.effects[move.effect], wear))


def _first_inspection(model: UnitModel) -> int:
    """Return the model's first action that only looks, or WAIT if it has none."""
    return next((action for action in range(1, model.action_count) if _only_looks(model, action)), WAIT)


def ways_to_maintain(model: UnitModel) -> list[int]:
    """Return the actions by which a rule may maintain a unit."""
    return [action for action in maintenance_actions(model) if not _only_looks(model, action)]


def _maintenance_table(model: UnitModel) -> Ints:
    """(actions, K+1): what maintaining by each action comes to at each repair count, since repairs run out."""
    return np.array([maintenance_by_count(model, action) for action in range(model.action_count)])


def _mean_levels(state: GroupState) -> Floats:
    """(n,): the mean of each unit's belief, with the levels counted from 1."""
    level_numbers = np.arange(1.0, state.beliefs.shape[1] + 1)
    return state.beliefs @ level_numbers


def _excess_period_costs(fleet: Fleet, rules: GroupRules) -> Floats:
    """(K+1, m): a unit's risk in money: the expected cost of its next period, over that of the cheapest state.

    A unit that is then down counts for its equal part of the down cost.
    """
    table = rules.unit.table
    period_costs = table.period_cost + (table.wear @ ~rules.is_up) * fleet.down_cost / fleet.size
    return np.asarray(period_costs - period_costs.min())


def _expected(by_state: Floats, state: GroupState) -> Floats:
    """(n,): the mean of a (K+1, m) table under each unit's belief."""
    return np.asarray(np.einsum("nl,nl->n", state.beliefs, by_state.take(state.repairs, axis=0)))
