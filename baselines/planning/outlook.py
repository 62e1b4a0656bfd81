"""The outlook of many units at once: each one's action values, next action and risks under a solution's plan.

Each unit was in one of a few *starting states* some periods ago, and has been left alone since. While a unit is left
alone its belief follows one fixed *path*, so there are two ways to get its outlook:

- One backward pass along a path gives the outlook at every point of it, and all the units on it are looked up.
- The unit's present belief is worked out, and the policy is asked about it directly.

The first is quicker for many units that have not waited long. `_path_length` decides where the second takes over.
"""

from collections.abc import Sequence

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import NEVER, BeliefStates, states_at
from limited_repair.baselines.solvers.max_gap import GapSolution
from limited_repair.baselines.solvers.smdp.paths import Outlook, Paths
from limited_repair.baselines.solvers.smdp.policy_evaluation import Plan
from limited_repair.baselines.solvers.solution import Solution
from limited_repair.models import UnitModel
from limited_repair.models.actions import WAIT
from limited_repair.models.bayes import after_periods
from limited_repair.models.beliefs import BeliefState
from limited_repair.models.table import UNSEEN

_PATH_ENTRIES = 20_000_000  # The most entries of beliefs that are held at once. More paths are taken in chunks.
_STEPS_PER_UNIT = 200  # A path pays if it is no longer than this for each unit on it.
_LONGEST_PATH = 200_000  # In periods. It bounds the time and the memory of one backward pass.
_FEW_UNITS = 100  # So few are asked about directly, which saves setting up any path.
_SAME_VALUE = 1e-10  # Two action values that differ by this share or less are equal but for rounding.


def outlook(solution: Solution | GapSolution, states: Sequence[BeliefState], state_of: Ints, periods: Ints) -> Outlook:
    """Return the outlook of n units, with a row for each.

    Args:
        solution: the solution whose plan is followed.
        states: the starting states.
        state_of: (n,), the index in ``states`` of each unit's starting state.
        periods: (n,), how long each unit has been left alone since. The model must allow it to have lasted that long.
    """
    model = solution.model
    starts = stacked_states(model, states)
    result = _blank_outlook(len(state_of), model.action_count)

    path_length = _path_length(solution, state_of, periods)
    on_a_path = periods < path_length
    path_starts = np.unique(state_of[on_a_path])
    chunk_count = 1 + len(path_starts) * path_length * model.levels // _PATH_ENTRIES
    for chunk in np.array_split(path_starts, chunk_count):
        in_chunk = on_a_path & np.isin(state_of, chunk)
        if in_chunk.any():
            by_period_and_path = _along_paths(solution, starts.beliefs[chunk], starts.repairs[chunk], path_length)
            path_of = np.searchsorted(chunk, state_of[in_chunk])
            _fill_rows(result, in_chunk, by_period_and_path.chosen(periods[in_chunk], path_of))

    beyond = ~on_a_path
    if beyond.any():
        _fill_rows(result, beyond, _beyond_paths(solution, starts, state_of[beyond], periods[beyond]))
    return result


def risks_until_action(model: UnitModel, ahead: Outlook) -> Floats:
    """(n,): each unit's chance of failing before its next action. That is 1 if it can fail and is never acted on."""
    if not model.table.failure:
        return np.zeros(len(ahead.waits))
    risks = np.abs(np.expm1(ahead.log_survival))
    return np.where(ahead.waits == NEVER, 1.0, risks)


def extra_costs_of(ahead: Outlook) -> Floats:
    """(n, actions): what each action costs over the one that is advised now.

    This is negative only under a limit on the gap between inspections, which can force an action that is not the best.
    """
    extra_costs = ahead.values - _advised_values(ahead.values, ahead.waits, ahead.actions)
    only_rounding = np.abs(extra_costs) <= _SAME_VALUE * np.abs(ahead.values)
    return np.where(only_rounding, 0.0, extra_costs)


def periods_to_next_decision(waits: Ints, actions: Ints) -> Ints:
    """Return a plan's waits, but at least one period where its action is to wait and see, as under a monitor.

    Where a wait is NEVER there is no next decision, and the result is only a count that is safe to use.
    """
    shortest = np.where(actions == WAIT, 1, 0)
    return np.maximum(waits, shortest)


def stacked_states(model: UnitModel, states: Sequence[BeliefState]) -> BeliefStates:
    """Return a list of belief states, which may be empty, as one batch of arrays."""
    beliefs = np.reshape([state.belief for state in states], (len(states), model.levels))
    repairs = np.array([state.repairs for state in states], dtype=np.int64)
    spent = np.array([state.spent for state in states], dtype=bool)
    return states_at(beliefs, repairs, spent)


def _advised_values(values: Floats, waits: Ints, actions: Ints) -> Floats:
    """(n, 1): of the (n, actions) ``values``, that of what a plan advises now."""
    advised = np.where(waits == 0, actions, WAIT)
    return np.take_along_axis(values, advised[:, None], axis=1)


def _blank_outlook(units: int, action_count: int) -> Outlook:
    return Outlook(
        values=np.empty((units, action_count)),
        waits=np.empty(units, dtype=np.int64),
        actions=np.empty(units, dtype=np.int64),
        log_survival=np.empty(units),
        period_risks=np.empty(units),
    )


def _fill_rows(whole: Outlook, rows: Bools, part: Outlook) -> None:
    """Copy each array of ``part`` into these rows of the same array of ``whole``."""
    for target, source in zip(whole, part, strict=True):
        target[rows] = source


def _path_length(solution: Solution | GapSolution, state_of: Ints, periods: Ints) -> int:
    """Choose the periods for which paths are followed. Units that have waited less than this are looked up on them.

    It is 0 where paths do not pay, and where they do not apply: under noisy readings or a monitor.
    """
    if isinstance(solution, GapSolution):
        return solution.max_gap
    if not isinstance(solution.certificate, Plan) or solution.model.table.monitor != UNSEEN:
        return 0
    unit_count = len(periods)
    if unit_count <= _FEW_UNITS:
        return 0

    path_count = len(np.unique(state_of))
    affordable = min(_STEPS_PER_UNIT * unit_count // path_count, _LONGEST_PATH)
    longest_wait = periods[periods < affordable].max(initial=-1)
    return int(longest_wait) + 1


def _along_paths(solution: Solution | GapSolution, beliefs: Floats, repairs: Ints, length: int) -> Outlook:
    """Return the outlook at every point of the paths from these beliefs. Its arrays are indexed by [period, path]."""
    assert isinstance(solution.certificate, Plan)
    paths = Paths(solution.model, solution.certificate, beliefs, repairs, length)
    if isinstance(solution, GapSolution):
        return paths.outlook(None)  # The paths end where waiting has to stop.

    # The backward pass starts from the outlook at the end of each path.
    # A path that no unit outlives ends in zeros, and any belief will do in their place.
    last_beliefs = paths.beliefs[-1]
    has_survivors = last_beliefs.any(axis=1, keepdims=True)
    end_beliefs = np.where(has_survivors, last_beliefs, beliefs)
    return paths.outlook(_from_policy(solution, states_at(end_beliefs, repairs)))


def _beyond_paths(solution: Solution | GapSolution, starts: BeliefStates, state_of: Ints, periods: Ints) -> Outlook:
    """Return the outlook of units from their present beliefs. Units with the same start and wait are taken once."""
    distinct_pairs, pair_of = np.unique([state_of, periods], axis=1, return_inverse=True)
    start_of, waited = distinct_pairs
    repairs = starts.repairs[start_of]
    beliefs, _ = after_periods(solution.model.table, starts.beliefs[start_of], repairs, waited)

    if isinstance(solution, GapSolution):
        by_pair = _overdue(solution, beliefs, repairs)
    else:
        still_spent = starts.spent[start_of] & (waited == 0)  # Each period brings a new inspection.
        by_pair = _from_policy(solution, states_at(beliefs, repairs, still_spent))
    return by_pair.chosen(pair_of.ravel())


def _from_policy(solution: Solution, states: BeliefStates) -> Outlook:
    """Return the outlook in each belief state by asking the solution's policy about it."""
    table = solution.model.table
    values = solution.policy.action_values(states)
    waits, actions = solution.policy.plan(states)
    if solution.method == "point-based":
        # The values are closer than those by which the policy decides. One that just undercuts its choice is a tie.
        values = np.maximum(values, _advised_values(values, waits, actions))
    _, log_survival = after_periods(table, states.beliefs, states.repairs, periods_to_next_decision(waits, actions))
    period_risks = np.einsum("nl,nl->n", states.beliefs, table.hazard[states.repairs])
    return Outlook(values=values, waits=waits, actions=actions, log_survival=log_survival, period_risks=period_risks)


def _overdue(solution: GapSolution, beliefs: Floats, repairs: Ints) -> Outlook:
    """Return the outlook of units that have reached the longest gap allowed, and so must take the best action now.

    Waiting is valued as if one more period were allowed.
    """
    paths = Paths(solution.model, solution.certificate, beliefs, repairs, 1)
    by_period_and_path = paths.outlook(None, due=True)
    first_period = np.zeros(len(repairs), dtype=np.int64)
    return by_period_and_path.chosen(first_period, np.arange(len(repairs)))
