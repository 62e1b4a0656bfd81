"""What each plan loses in each of a family's training models.

A *plan* is what to do after seeing a level: wait so many periods, and then take an action. Its *regret* in a model is
what it costs over the best plan, given what follows it: that model's optimum, or some schedule. It is the sum of the
regrets of its steps, each times the chance of getting so far without a failure.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import NEVER, states_at
from limited_repair.baselines.solvers.family import solutions_of
from limited_repair.baselines.solvers.smdp.greedy_policy import GreedyPolicy, exact_vectors, values_by_vectors
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.smdp.policy_iteration import plan_values
from limited_repair.baselines.solvers.smdp.process import COMMITTED, FREE, process_of
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import Family, UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import belief_paths
from limited_repair.models.dynamics import unmaintained_life
from limited_repair.models.family.family import once_for_each_split
from limited_repair.models.table import EXACT

_EVERY_WAIT_UP_TO = 32  # Longer waits are spaced out, since a few periods more or less then make little difference,
_GROWTH_OF_WAITS = 1.05  # each by this factor.
_LONGEST_WAIT_FACTOR = 2  # Waits are considered up to so many times the longest that any model's optimum has.
_LONGEST_COMPROMISE = 250  # The time to make the table grows with the square of the longest wait.
_LEAST_HAZARD = 1e-6  # For a unit that cannot fail, never acting is charged for the inverse of this many periods.


class PlanTable(NamedTuple):
    """The plans that a learner chooses among, and what each loses."""

    waits: Ints
    """(plans,): the periods to wait, or NEVER."""
    actions: Ints
    """(plans,): the action after the wait."""
    regrets: NDArray[np.float32]
    """(K+1, m, models, plans): by the level seen and its repair count, in multiples of the model's g*."""
    always_idle: Bools
    """(K+1, m, plans): whether the plan's action is idle in all of the models."""


@once_for_each_split
def plan_table(family: Family, split: str) -> PlanTable:
    """The plans for one split's models, with their regrets if each model's optimum follows."""
    solutions = solutions_of(family, split)
    template = family.template
    if template.table.monitor == EXACT:  # Each period shows the level, so waiting is an action like the others.
        actions = np.arange(template.action_count)
        waits = np.zeros_like(actions)
    else:
        wait_choices = _wait_choices(_longest_wait(solutions))
        action_choices = np.arange(1, template.action_count)
        waits = np.append(np.repeat(wait_choices, len(action_choices)), NEVER)
        actions = np.append(np.tile(action_choices, len(wait_choices)), WAIT)

    return _tabulated(solutions, [solution.policy for solution in solutions], waits, actions)


def table_before_schedules(family: Family, split: str, schedules: Ints) -> PlanTable:
    """The `plan_table`, if each model's own schedule follows. See `allowed_in_schedules`."""
    table = plan_table(family, split)
    solutions = solutions_of(family, split)
    valuers = []
    for solution, schedule in zip(solutions, schedules, strict=True):
        model = solution.model
        process = process_of(model)
        values = plan_values(model, as_solver_plan(table, schedule))
        valuers.append(GreedyPolicy(model, process, exact_vectors(process, values)))
    return _tabulated(solutions, valuers, table.waits, table.actions)


def allowed_in_schedules(model: UnitModel, table: PlanTable) -> Bools:
    """(K+1, phases, m, plans): the plans that a *schedule* may have, which holds one for each known state.

    Most models have one phase, FREE. But some actions show the level and then run a period in the same step, so the
    owner cannot act on that sighting at once. Such a sighting is in the solver's second phase, COMMITTED, where a plan
    must wait.
    """
    phases = process_of(model).phases
    allowed = np.repeat(~table.always_idle[:, None], phases, axis=1)
    if phases > COMMITTED:
        allowed[:, COMMITTED] &= (table.waits != 0) | (table.actions == WAIT)
    return allowed


def as_solver_plan(table: PlanTable, schedule: Ints) -> Plan:
    """A schedule of (K+1, phases, m) places in the table, in the form that the solver evaluates.

    The observation does not show the phase. If the FREE plan acts at once, an age above 0 gives COMMITTED away. If it
    waits, the two look alike, and so it holds in both.
    """
    first_phase = schedule[:, [FREE]]
    followed = np.where(table.waits[first_phase] == 0, schedule, first_phase)
    return Plan(table.waits[followed], table.actions[followed])


def _tabulated(solutions: Sequence[Solution], valuers: Sequence[GreedyPolicy], waits: Ints, actions: Ints) -> PlanTable:
    """The table of some plans. Each model has a policy whose action values say what follows."""
    states = solutions[0].model.table.hazard.shape
    regrets = np.empty((*states, len(solutions), len(waits)), dtype=np.float32)
    always_idle = np.ones((*states, len(waits)), dtype=bool)
    for task, solution in enumerate(solutions):
        own_regrets, idle = _plan_regrets(valuers[task], waits, actions)
        regrets[:, :, task] = own_regrets / solution.average_cost
        always_idle &= idle
    return PlanTable(waits, actions, regrets, always_idle)


def _longest_wait(solutions: Sequence[Solution]) -> int:
    """The longest wait that is worth considering."""
    longest = max(int(solution.schedule.waits.max()) for solution in solutions)
    if any((solution.schedule.waits == NEVER).any() for solution in solutions):
        # Between acting soon and never acting, the best compromise may be any wait within a unit's life.
        life = np.median([unmaintained_life(solution.model) for solution in solutions])
        longest = max(longest, int(min(life, _LONGEST_COMPROMISE)))
    return _LONGEST_WAIT_FACTOR * max(longest, 1)


def _wait_choices(longest: int) -> Ints:
    """The waits from 0 to at least ``longest``."""
    waits = [0]
    while waits[-1] < longest:
        if waits[-1] < _EVERY_WAIT_UP_TO:
            waits.append(waits[-1] + 1)
        else:
            waits.append(round(waits[-1] * _GROWTH_OF_WAITS))
    return np.array(waits)


def _plan_regrets(valuer: GreedyPolicy, waits: Ints, actions: Ints) -> tuple[Floats, Bools]:
    """(K+1, m, plans), twice: each plan's regret in one model, and whether its action is idle there."""
    model = valuer.model
    table = model.table
    longest = int(waits.max())
    repair_counts = np.arange(model.max_repairs + 1)

    # The belief by age, repair count and level seen. One that no unit lives to have is left as it was known.
    known = np.eye(model.levels)
    beliefs = np.stack([belief_paths(table, known, repairs, longest) for repairs in repair_counts.tolist()], axis=1)
    beliefs = np.where(beliefs.any(axis=-1, keepdims=True), beliefs, known)
    shape = beliefs.shape[:-1]
    states = states_at(beliefs.reshape(-1, model.levels), np.broadcast_to(repair_counts[:, None], shape).ravel())

    values = values_by_vectors(valuer, states).reshape(*shape, model.action_count)
    step_regrets = values - values.min(axis=-1, keepdims=True)  # (ages, K+1, m, actions), as is `idle`.
    idle = ~states.active(model).reshape(values.shape)

    # (ages, K+1, m): the chance of living to each age, and the regret of waiting until then.
    hazards = np.einsum("akli,ki->akl", beliefs, table.hazard)
    survival = np.concatenate([np.ones((1, *shape[1:])), np.cumprod(1 - hazards[:-1], axis=0)])
    waiting = survival * step_regrets[..., WAIT]
    before = waiting.cumsum(axis=0) - waiting

    # (plans, K+1, m). Never acting is taken to go on as it does at the longest wait, until the unit fails.
    never = waits == NEVER
    ages = np.where(never, longest, waits)
    regrets = before[ages] + survival[ages] * step_regrets[ages, :, :, actions]
    regrets[never] = before[-1] + waiting[-1] / np.maximum(hazards[-1], _LEAST_HAZARD)
    return np.moveaxis(regrets, 0, -1), np.moveaxis(idle[ages, :, :, actions], 0, -1)


def planned_actions(waits: Ints, actions: Ints, ages: Ints) -> Ints:
    """What units do now that follow these plans, and whose levels were seen so many periods ago.

    An action that proves idle lets a period run and shows nothing, so the wait then starts again.
    """
    periods_in_a_round = np.maximum(waits, 0) + 1
    is_due = ages % periods_in_a_round == waits  # Never true for NEVER.
    return np.where(is_due, actions, WAIT)
