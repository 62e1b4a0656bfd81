"""The best single plan for a family: one schedule for all its models, which learns nothing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair.baselines.policies.protocol import shaped_like
from limited_repair.baselines.solvers.family import solutions_of
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan, plan_cost
from limited_repair.baselines.solvers.smdp.process import FREE, process_of
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.envs.family.observations import FamilyObserver
from limited_repair.models import Family
from limited_repair.models.family.family import TRAIN, once_for_each_split

from .plans import allowed_in_schedules, as_solver_plan, plan_table, planned_actions

# A change is first costed on so many models, and is dropped if it loses there by so many standard errors.
_SCREENING_MODELS = 40
_STANDARD_ERRORS = 3
_LEAST_GAIN = 1e-6  # Of the mean excess. A change must gain more, so that rounding cannot keep the search going.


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

    It starts from the plans of least mean regret. Then it tries every plan in every state, one change at a time, for as
    long as the models' exact costs fall.
    """
    table = plan_table(family, split)
    solutions = solutions_of(family, split)
    allowed = allowed_in_schedules(family.template, table)
    schedule: Ints = np.where(allowed, table.regrets.mean(axis=2)[:, None], np.inf).argmin(axis=-1)
    excesses = _excesses(solutions, as_solver_plan(table, schedule))

    improved = True
    while improved:
        improved = False
        for *state, plan in np.argwhere(allowed).tolist():
            changed = schedule.copy()
            changed[tuple(state)] = plan
            better_excesses = _excesses_if_better(solutions, as_solver_plan(table, changed), excesses)
            if better_excesses is not None:
                schedule = changed
                excesses = better_excesses
                improved = True
    return schedule


def _excesses_if_better(solutions: Sequence[Solution], plan: Plan, to_beat: Floats) -> Floats | None:
    """A plan's `_excesses`, if their mean is below that of ``to_beat``."""
    if len(solutions) > _SCREENING_MODELS:
        losses = _excesses(solutions[:_SCREENING_MODELS], plan) - to_beat[:_SCREENING_MODELS]
        standard_error = losses.std() / np.sqrt(_SCREENING_MODELS)
        if losses.mean() - _STANDARD_ERRORS * standard_error > -_LEAST_GAIN:
            return None
    excesses = _excesses(solutions, plan)
    return excesses if excesses.mean() < to_beat.mean() - _LEAST_GAIN else None


def _excesses(solutions: Sequence[Solution], plan: Plan) -> Floats:
    """A plan's long-run excess in each model. It is exact, except in a model in which one of its actions is idle."""
    excesses = [plan_cost(process_of(solution.model), plan) / solution.average_cost - 1 for solution in solutions]
    return np.array(excesses)
