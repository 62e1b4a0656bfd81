"""What owners of fleets do today. `tune_fleet_rules` finds the best settings."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import BeliefStates
from limited_repair.baselines.policies.rules import inspections, maintenance_by_count
from limited_repair.baselines.solvers.optimum import solve_model
from limited_repair.envs.compiled.crew import refusals
from limited_repair.envs.fleet.states import FleetState, GroupState, joined_groups, read_observation
from limited_repair.models.actions import WAIT
from limited_repair.models.fleet import Fleet, Group
from limited_repair.models.wording import periods_phrase

from .policies import FleetPolicy
from .remembered import Appraisal, Remembered

INSPECT_AT, MAINTAIN_AT, ACTION = range(3)
"""A group's settings in a `ConditionRule`."""


class Neglect(FleetPolicy):
    """Runs every unit to failure."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet

    def decide(self, state: FleetState) -> Ints:
        return np.full((state.copies, self.fleet.size), WAIT)

    def __str__(self) -> str:
        return "never act"


class OwnPlans(FleetPolicy):
    """Each unit asks for what would be best if it had the crew to itself. The fleet serves them in random order."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self._plans = fleet, [Remembered(_own_plan(group)) for group in fleet.groups]

    def decide(self, state: FleetState) -> Ints:
        actions = [plan(own)[:, 0].astype(np.int64) for plan, own in zip(self._plans, state.groups, strict=True)]
        return joined_groups(actions, state.copies)

    def __str__(self) -> str:
        return "each unit's own best plan, served in random order"


def _own_plan(group: Group) -> Appraisal:
    policy = solve_model(group.unit).policy

    def action(states: BeliefStates) -> Floats:
        return policy.decide(states)[:, None].astype(float)

    return action


class ConditionRule(FleetPolicy):
    """Maintains a unit once its mean level is high enough, and inspects by a rule of its own.

    Maintenance comes before inspection, and the riskiest unit first. What no longer fits is not asked for.

    Args:
        fleet: the fleet.
        settings: for each group, when to inspect, the mean level (from 1) at which to maintain, and by which action.
            The tuner gives one such table for each copy of the fleet.
    """

    def __init__(self, fleet: Fleet, settings: ArrayLike) -> None:
        self.fleet, self.settings = fleet, np.reshape(settings, (-1, len(fleet.groups), 3)).astype(float)
        self._inspections = [next(iter(inspections(group.unit)), WAIT) for group in fleet.groups]
        self._maintenance = [
            np.array([maintenance_by_count(group.unit, action) for action in range(group.unit.action_count)])
            for group in fleet.groups
        ]

    @abstractmethod
    def _is_due(self, inspect_at: Floats, mean_levels: Floats, period: int) -> Bools:
        """(copies, units of one group): which to inspect."""

    @abstractmethod
    def _inspection_phrase(self, group: Group, inspect_at: float) -> str: ...

    def decide(self, state: FleetState) -> Ints:
        wishes = [self._wishes(number, own, state) for number, own in enumerate(state.groups)]
        actions, work, urgency = (np.concatenate(parts, axis=1) for parts in zip(*wishes, strict=True))
        crowded = np.flatnonzero(work.sum(axis=1) > self.fleet.room)
        refused = refusals(work[crowded], np.argsort(-urgency[crowded], axis=1), self.fleet.room)
        actions[crowded] = np.where(refused, WAIT, actions[crowded])
        return actions

    def _wishes(self, number: int, own: GroupState, state: FleetState) -> tuple[Ints, Floats, Floats]:
        """One group's actions if there were room for all, with their work and their urgency."""
        group, settings, shape = self.fleet.groups[number], self.settings[:, number, :, None], (state.copies, -1)
        mean_levels = (own.beliefs @ np.arange(1.0, group.unit.levels + 1)).reshape(shape)
        costs, repairs = group.unit.table.period_cost, own.repairs.reshape(shape)
        risks = np.einsum("nl,nl->n", own.beliefs, (costs - costs.min()).take(own.repairs, axis=0)).reshape(shape)
        worn = mean_levels >= settings[:, MAINTAIN_AT] - 1e-6  # The observation's rounding must not tip a decision.
        looking = self._is_due(settings[:, INSPECT_AT], mean_levels, state.period) * self._inspections[number]
        actions = np.where(worn, self._maintenance[number][settings[:, ACTION].astype(np.int64), repairs], looking)
        actions[own.outages.reshape(shape) > 0] = WAIT
        # Maintenance has a positive urgency and inspection a negative one, and both rise with the risk.
        return actions, group.work_table[repairs, actions], np.where(worn, risks, -1 / (1 + risks))

    def __str__(self) -> str:
        phrases = []
        for group, (inspect_at, maintain_at, _) in zip(self.fleet.groups, self.settings[0], strict=True):
            inspects = inspections(group.unit) and np.isfinite(inspect_at)
            parts = [self._inspection_phrase(group, inspect_at)] if inspects else []
            parts += [f"maintain from mean level {maintain_at:.3g}"] if np.isfinite(maintain_at) else []
            phrases.append(f"{group.name}: " * (len(self.fleet.groups) > 1) + (", ".join(parts) or "never act"))
        return "; ".join(phrases)


class WorstFirst(ConditionRule):
    """Inspects the units whose mean level has reached a first limit, and maintains those that have reached a second."""

    def _is_due(self, inspect_at: Floats, mean_levels: Floats, period: int) -> Bools:
        return mean_levels >= inspect_at - 1e-6

    def _inspection_phrase(self, group: Group, inspect_at: float) -> str:
        return f"inspect from mean level {inspect_at:.3g}"


class FixedRounds(ConditionRule):
    """Inspects the units in turn, each at a fixed interval. An inspection that does not fit is missed."""

    def _is_due(self, inspect_at: Floats, mean_levels: Floats, period: int) -> Bools:
        return np.asarray((period + 1 + np.arange(mean_levels.shape[1])) % inspect_at == 0)

    def _inspection_phrase(self, group: Group, inspect_at: float) -> str:
        return f"inspect every {periods_phrase(group.model, int(inspect_at))}"

    _asked = 0

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Ints, Any]:
        """The units' actions. The observation has no calendar, so each call counts as the next period."""
        now, self._asked = read_observation(self.fleet, observation)._replace(period=self._asked), self._asked + 1
        return self.decide(now).reshape(np.shape(observation)[:-1]), None
