"""The "evaluate" step: the gain g and the relative values h of a plan.

A *plan* says for each known state s, "wait l periods, then take action a". Its values solve

    h(s) = cost(s) - g time(s) + Σ P(s, s') h(s'),    h(new) = 0,

where cost, time and P cover the wait and the action together (Puterman, Markov Decision Processes, 1994, 11.4).
The repair count never falls except by renewal, so the system is solved for one count at a time, from K down to 0.
Within one repair count, the state of a phase and a level has the number ``phase * m + level``.

An action either *leaves* its repair count, by a repair or a renewal, or *stays* in it. What follows a repair is known
already, so only the actions that stay make a linear system.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, kernel
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.models.actions import WAIT

from .banded import add_product, row_times
from .process import Process
from .state_reduction import (
    ANCHORED,
    COLUMNS,
    COST,
    GAIN,
    NEW,
    NEW_COMMITTED,
    TIME,
    reduce_states,
    reduce_without_moves,
)
from .waiting import is_quicker_backwards, wait_backwards, wait_forwards

_EVALUATIONS_PER_SCAN = 10  # A rough ratio of work, which decides only whether the kernel is worth compiling.
_MANY_LEVELS = 20  # With fewer, following the waits forwards is quick in any case.


class Plan(NamedTuple):
    """The periods to wait, or NEVER, and the action to take then.

    With exact readings both arrays are (K+1, phases, m), by known state. The noisy solver has one entry for each
    belief, or for each node of a controller.
    """

    waits: Ints
    actions: Ints


def doing_nothing(process: Process) -> Plan:
    """The plan that never acts or, if the process has a longest wait, only inspects when that wait is over."""
    repair_counts, levels = process.alone.shape[:2]
    shape = (repair_counts, process.phases, levels)
    if process.longest_wait:
        first_inspection = process.jumps[0]["inspects"].argmax()
        return Plan(np.full(shape, process.longest_wait), np.full(shape, first_inspection))
    return Plan(np.full(shape, passive_wait(process)), np.full(shape, WAIT))


def passive_wait(process: Process) -> int:
    """The wait of a plan that does nothing: NEVER, or 0 with a monitor, where WAIT is itself an action."""
    return 0 if process.monitored else NEVER


def plan_cost(process: Process, plan: Plan) -> float:
    """The average cost from a new unit, in the model's units, for a plan whose actions are never idle."""
    totals = plan_totals.for_work(process.work / _EVALUATIONS_PER_SCAN)(process, plan)
    return float(totals[0, 0, GAIN] * process.cost_scale)


@kernel
def plan_totals(process: Process, plan: Plan) -> Floats:
    """(K+1, phases * m, COLUMNS): from each state, the plan's cost and time until an anchor, and its long-run gain.

    Where every cycle ends in renewal, the anchor is the new unit. Then h = COST - GAIN * TIME.
    """
    repair_counts, phases, levels = plan.waits.shape
    states = phases * levels
    committed_new = levels * (phases - 1)  # The state of a committed new unit, if there is such a phase.
    totals = np.zeros((repair_counts, states, COLUMNS))
    moves = np.empty((states, states))
    waits = np.empty(levels, dtype=np.int64)  # Of one repair count and phase. A level that is done with has NEVER.

    for repairs in range(repair_counts - 1, -1, -1):
        has_moves = repairs == 0 or _some_plan_stays(process, plan, repairs)
        if has_moves:
            moves.fill(0.0)
        for phase in range(phases):
            phase_totals = totals[repairs, phase * levels :]
            for level in range(levels):
                waits[level] = plan.waits[repairs, phase, level]
                if waits[level] == NEVER:
                    for column in range(COLUMNS):
                        phase_totals[level, column] = process.alone[repairs, level, column]

            left_to_do = Plan(waits, plan.actions[repairs, phase])
            if levels >= _MANY_LEVELS:
                _add_plans_backwards(process, repairs, left_to_do, totals, phase_totals)
            if waits.max() != NEVER:
                survivors = wait_forwards(process, repairs, waits, phase_totals)
                _add_actions(process, repairs, phase, left_to_do, survivors, moves, totals)

        if repairs == 0:
            _close_cycle(moves, totals[0], committed_new)
        if has_moves:
            reduce_states(moves, totals[repairs], process.may_never_renew)
        else:
            reduce_without_moves(totals[repairs])

    # The totals after a repair still stop at the next renewal. Add what follows from the new unit on.
    from_new = totals[0, 0]
    from_committed_new = totals[0, committed_new]
    for repairs in range(1, repair_counts):
        for row in totals[repairs]:
            for column in (COST, TIME, ANCHORED, GAIN):
                row[column] += row[NEW] * from_new[column] + row[NEW_COMMITTED] * from_committed_new[column]
    return totals


@in_place_kernel
def _stays(process: Process, repairs: int, action: int) -> bool:
    """Whether an action can lead to a state of the same repair count, other than by a renewal."""
    jump = process.jumps[repairs, action]
    return bool(jump["carry"] > 0 and jump["next_repairs"] == repairs)


@in_place_kernel
def _some_plan_stays(process: Process, plan: Plan, repairs: int) -> bool:
    for phase in range(plan.waits.shape[1]):
        for level in range(plan.waits.shape[2]):
            acts = plan.waits[repairs, phase, level] != NEVER
            if acts and _stays(process, repairs, plan.actions[repairs, phase, level]):
                return True
    return False


@kernel
def _add_plans_backwards(process: Process, repairs: int, plan: Plan, totals: Floats, phase_totals: Floats) -> None:
    """For the ``plan`` of one repair count and phase: write the totals that `wait_backwards` finds more quickly.

    It can serve only the levels whose action leaves. Each level that it serves gets the wait NEVER.
    """
    levels = len(plan.waits)
    own_waits = np.empty(levels, dtype=np.int64)
    for action in range(process.jumps.shape[1]):
        for level in range(levels):
            own_waits[level] = plan.waits[level] if plan.actions[level] == action else NEVER
        longest = own_waits.max()
        if longest == NEVER or _stays(process, repairs, action):
            continue

        if is_quicker_backwards(process, repairs, longest):
            endings = _totals_of_leaving(process, repairs, action, totals)
            wait_backwards(process, repairs, own_waits, endings, phase_totals)
            for level in range(levels):
                if plan.actions[level] == action:
                    plan.waits[level] = NEVER


@kernel
def _totals_of_leaving(process: Process, repairs: int, action: int, totals: Floats) -> Floats:
    """(m, COLUMNS): from each level, the amounts of an action that leaves, with the totals of the states after it."""
    amounts = process.amounts[repairs, action]
    jump = process.jumps[repairs, action]
    levels = len(amounts)
    result = np.zeros((levels, COLUMNS))
    for level in range(levels):
        if jump["carry"] > 0:
            next_totals = totals[repairs + 1, levels * int(jump["phase"]) :]
            add_product(process.matrices[jump["matrix"], level], next_totals, result[level])
        for column in range(COLUMNS):
            result[level, column] *= jump["carry"]
        for column in range(amounts.shape[1]):
            result[level, column] += amounts[level, column]
    return result


@kernel
def _add_actions(
    process: Process, repairs: int, phase: int, plan: Plan, survivors: Floats, moves: Floats, totals: Floats
) -> None:
    """For the ``plan`` of one repair count and phase: add what each level's action does to its ``survivors``.

    The action's amounts go into ``totals``. If it uses a repair, so do the totals of the states that it leads to, which
    are known already. If it stays, the chances of the states that it leads to go into ``moves``.
    """
    levels = len(survivors)
    after_action = np.empty(levels)
    for level in range(levels):
        if plan.waits[level] == NEVER:
            continue
        state = phase * levels + level
        action = plan.actions[level]
        jump = process.jumps[repairs, action]
        matrix = jump["matrix"]
        add_product(survivors[level], process.amounts[repairs, action], totals[repairs, state])
        row_times(survivors[level], process.matrices[matrix], process.matrix_bands[matrix], jump["carry"], after_action)

        first_state = levels * int(jump["phase"])  # Where the states of the next phase start.
        if _stays(process, repairs, action):
            for next_level in range(levels):
                moves[state, first_state + next_level] += after_action[next_level]
        elif jump["carry"] > 0:
            add_product(after_action, totals[repairs + 1, first_state:], totals[repairs, state])


@in_place_kernel
def _close_cycle(moves: Floats, totals: Floats, committed_new: int) -> None:
    """Turn the chances of renewal into moves. With no repairs done, a new unit is one of the states like any other."""
    for state in range(len(totals)):
        moves[state, 0] += totals[state, NEW]
        moves[state, committed_new] += totals[state, NEW_COMMITTED]
        totals[state, NEW] = 0.0
        totals[state, NEW_COMMITTED] = 0.0
