"""The best single plan for a family: one schedule for all its models, which learns nothing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Ints
from limited_repair.baselines.policies.protocol import shaped_like
from limited_repair.baselines.policies.schedule import Schedule
from limited_repair.baselines.solvers.family import solutions_of
from limited_repair.baselines.solvers.smdp.policy_evaluation import plan_cost
from limited_repair.baselines.solvers.smdp.process import process_of
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.envs.family.observations import FamilyObserver
from limited_repair.models import Family
from limited_repair.models.family.family import TRAIN, once_for_each_split

from .plans import PlanTable, as_solver_plan, plan_table, planned_actions

_MOST_MODELS = 1000  # That a schedule is costed on. More take longer, and hardly change the choice.
_LEAST_GAIN = 1e-6  # Of the mean excess. A change must gain more, so that rounding cannot keep the search going.
_RIVALS = 4  # The plans that are tried in a state's place: those of least mean regret there.


class SinglePlan:
    """Follows one `Schedule`, whatever the model turns out to be."""

    context = False

    def __init__(self, family: Family, schedule: Schedule) -> None:
        self.family = family
        self.schedule = schedule
        self._observer = FamilyObserver(family, context=False)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        """The action for one observation, or the actions for a batch; and None, since it has no memory."""
        seen = self._observer.read(self._observer.checked(observation))
        states = (seen.repairs, seen.levels)
        actions = planned_actions(self.schedule.waits[states], self.schedule.actions[states], seen.ages)
        return shaped_like(observation, actions), None

    def __str__(self) -> str:
        return "one schedule for all the models"


def best_single_plan(family: Family) -> SinglePlan:
    """The schedule of least mean excess over the training models, as far as a local search can tell."""
    table = plan_table(family, TRAIN)
    choices = single_plan_choices(family, TRAIN)
    return SinglePlan(family, Schedule(family.template, table.waits[choices], table.actions[choices]))


@once_for_each_split
def single_plan_choices(family: Family, split: str) -> Ints:
    """(K+1, m): the best single schedule for a split, as places in its `plan_table`.

    It starts from the plans of least mean regret, and changes one state's plan at a time while the exact costs fall.
    """
    table = plan_table(family, split)
    solutions = solutions_of(family, split)[:_MOST_MODELS]
    mean_regrets = np.where(table.ever_idle, np.inf, table.regrets.mean(axis=2))
    rivals = np.argsort(mean_regrets, axis=-1, kind="stable")[..., :_RIVALS]

    choices = rivals[..., 0].copy()
    least_excess = _mean_excess(solutions, table, choices)
    improved = True
    while improved:
        improved = False
        for state in np.ndindex(choices.shape):
            for plan in rivals[state]:
                if plan == choices[state] or table.ever_idle[(*state, plan)]:
                    continue
                changed = choices.copy()
                changed[state] = plan
                excess = _mean_excess(solutions, table, changed)
                if excess < least_excess - _LEAST_GAIN:
                    choices = changed
                    least_excess = excess
                    improved = True
    return np.asarray(choices)


def _mean_excess(solutions: Sequence[Solution], table: PlanTable, choices: Ints) -> float:
    """The mean, over some models, of the exact long-run excess of the (K+1, m) ``choices`` of plans."""
    plan = as_solver_plan(solutions[0].model, table, choices)
    ratios = [plan_cost(process_of(solution.model), plan) / solution.average_cost for solution in solutions]
    return float(np.mean(ratios)) - 1
