"""What the plan holds for many units at once, as arrays."""

from collections.abc import Sequence

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import NEVER, states_at
from limited_repair.baselines.solvers.max_gap import GapSolution
from limited_repair.baselines.solvers.smdp.paths import Outlook, Paths
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_periods
from limited_repair.models.beliefs import BeliefState
from limited_repair.models.table import UNSEEN

_PATH_ENTRIES = 20_000_000  # Of the beliefs that are held at once.
_STEPS_PER_UNIT = 200  # A path pays if it is no longer than this for each unit on it.


def outlook(solution: Solution | GapSolution, states: Sequence[BeliefState], state_of: Ints, periods: Ints) -> Outlook:
    """For units that were in one of ``states`` some ``periods`` ago, and can have lasted that long."""
    model, count = solution.model, len(state_of)
    beliefs = np.reshape([state.belief for state in states], (len(states), model.levels))
    repairs, spent = (np.array([state[part] for state in states], dtype=np.int64) for part in (1, 2))
    found = Outlook(np.empty((count, model.action_count)), *np.empty((2, count), np.int64), *np.empty((2, count)))
    length = _path_length(solution, state_of, periods)

    def fill(rows: Bools, part: Outlook) -> None:
        for whole, own in zip(found, part, strict=True):
            whole[rows] = own

    on_paths = np.unique(state_of[periods < length])
    for chunk in np.array_split(on_paths, 1 + len(on_paths) * length * model.levels // _PATH_ENTRIES):
        if (rows := (periods < length) & np.isin(state_of, chunk)).any():
            along = _along_paths(solution, beliefs[chunk], repairs[chunk], length)
            fill(rows, along.chosen(periods[rows], np.searchsorted(chunk, state_of[rows])))
    if (rows := periods >= length).any():
        (starts, waited), inverse = np.unique([state_of[rows], periods[rows]], axis=1, return_inverse=True)
        now = after_periods(model.table, beliefs[starts], repairs[starts], waited)[0]
        if isinstance(solution, GapSolution):
            fill(rows, _overdue(solution, now, repairs[starts]).chosen(inverse.ravel()))
        else:
            fill(
                rows,
                _one_by_one(solution, now, repairs[starts], (spent[starts] > 0) & (waited == 0)).chosen(
                    inverse.ravel()
                ),
            )
    return found


def risks_until_action(model: UnitModel, found: Outlook) -> Floats:
    return np.where(found.waits == NEVER, 1.0, np.abs(np.expm1(found.log_survival))) * bool(model.table.failure)


def extra_costs_of(found: Outlook) -> Floats:
    """What each action costs over the one that is advised now. Only a longest gap can make that negative."""
    advised = np.where(found.waits == 0, found.actions, WAIT)
    extras = found.values - found.values[np.arange(len(advised)), advised, None]
    return np.where(np.abs(extras) <= 1e-10 * np.abs(found.values), 0.0, extras)


def _path_length(solution: Solution | GapSolution, state_of: Ints, periods: Ints) -> int:
    """Units that have waited less than this are looked up on their paths."""
    if isinstance(solution, GapSolution):
        return solution.max_gap
    if not isinstance(solution.certificate, Plan) or solution.model.table.monitor != UNSEEN:
        return 0
    affordable = min(_STEPS_PER_UNIT * len(periods) // max(len(np.unique(state_of)), 1), 200_000)
    return int(periods[periods < affordable].max(initial=-1)) + 1 if len(periods) > 100 else 0


def _along_paths(solution: Solution | GapSolution, beliefs: Floats, repairs: Ints, length: int) -> Outlook:
    assert isinstance(solution.certificate, Plan)
    paths = Paths(solution.model, solution.certificate, beliefs, repairs, length)
    if isinstance(solution, GapSolution):
        return paths.outlook(None)
    # A path that no unit outlives ends in zeros, and any belief will do in their place.
    ends = np.where(paths.beliefs[-1].any(axis=1, keepdims=True), paths.beliefs[-1], beliefs)
    return paths.outlook(_one_by_one(solution, ends, repairs, np.zeros(len(repairs), dtype=bool)))


def _one_by_one(solution: Solution, beliefs: Floats, repairs: Ints, spent: Bools) -> Outlook:
    model, states = solution.model, states_at(beliefs, repairs, spent)
    values, (waits, actions) = solution.policy.action_values(states), solution.policy.plan(states)
    log_survival = after_periods(model.table, beliefs, repairs, np.maximum(waits, actions == WAIT))[1]
    return Outlook(values, waits, actions, log_survival, np.einsum("nl,nl->n", beliefs, model.table.hazard[repairs]))


def _overdue(solution: GapSolution, beliefs: Floats, repairs: Ints) -> Outlook:
    """The best action now. Waiting is valued as if one more period were allowed."""
    found = Paths(solution.model, solution.certificate, beliefs, repairs, 1).outlook(None, due=True)
    return found.chosen(np.zeros(len(repairs), dtype=np.int64), np.arange(len(repairs)))
