"""The best single plan for a family: one schedule for all its models, which learns nothing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Ints
from limited_repair.baselines.policies.protocol import shaped_like
from limited_repair.baselines.solvers.family import solutions_of
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan, plan_cost
from limited_repair.baselines.solvers.smdp.process import FREE, process_of
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.envs.family.observations import FamilyObserver
from limited_repair.models import Family
from limited_repair.models.family.family import TRAIN, once_for_each_split

from .plans import PlanTable, allowed_in_schedules, as_solver_plan, plan_table, planned_actions

_MOST_MODELS = 1000  # That a schedule is costed on. More take longer, and hardly change the choice.
_LEAST_GAIN = 1e-6  # Of the mean excess. A change must gain more, so that rounding cannot keep the search going.
_RIVALS = 4  # The plans that are tried in a state's place: those of least mean regret there.


class SinglePlan:
    """Follows one ``plan`` of the solver's form, whatever the model turns out to be."""

    context = False

    def __init__(self, family: Family, plan: Plan) -> None:
        self.family = family
        self.plan = plan
        self._observer = FamilyObserver(family, context=False)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, None]:
        """The action for one observation, or the actions for a batch; and None, since it has no memory."""
        seen = self._observer.read(self._observer.checked(observation))
        last_phase = self.plan.waits.shape[1] - 1
        states = (seen.repairs, np.where(seen.ages > 0, last_phase, FREE), seen.levels)
        actions = planned_actions(self.plan.waits[states], self.plan.actions[states], seen.ages)
        return shaped_like(observation, actions), None

    def __str__(self) -> str:
        return "one schedule for all the models"


def best_single_plan(family: Family) -> SinglePlan:
    """The schedule of least mean excess over the training models, as far as a local search can tell."""
    return SinglePlan(family, as_solver_plan(plan_table(family, TRAIN), single_schedule(family, TRAIN)))


@once_for_each_split
def single_schedule(family: Family, split: str) -> Ints:
    """(K+1, phases, m): the best single schedule for a split, as places in its `plan_table`.

    It starts from the plans of least mean regret, and changes one state's plan at a time while the exact costs fall.
    """
    table = plan_table(family, split)
    solutions = solutions_of(family, split)[:_MOST_MODELS]
    allowed = allowed_in_schedules(family.template, table)
    mean_regrets = np.where(allowed, table.regrets.mean(axis=2)[:, None], np.inf)
    rivals = np.argsort(mean_regrets, axis=-1, kind="stable")[..., :_RIVALS]

    choices = rivals[..., 0].copy()
    least_excess = _mean_excess(solutions, table, choices)
    improved = True
    while improved:
        improved = False
        for state in np.ndindex(choices.shape):
            for plan in rivals[state]:
                if plan == choices[state] or not allowed[(*state, plan)]:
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
    """The mean, over some models, of the exact long-run excess of a schedule of ``choices``."""
    plan = as_solver_plan(table, choices)
    ratios = [plan_cost(process_of(solution.model), plan) / solution.average_cost for solution in solutions]
    return float(np.mean(ratios)) - 1
