"""The "evaluate" step: the gain g and the relative values h of a plan.

A *plan* says for each known state s, "wait l periods, then take action a". Its values solve

    h(s) = cost(s) - g time(s) + Σ P(s, s') h(s'),    h(new) = 0,

where cost, time and P cover the wait and the action together (Puterman, Markov Decision Processes, 1994, 11.4).
The repair count never falls except by renewal, so the system is solved for one count at a time, from K down to 0.
Within one repair count, the state of a phase and a level has the number ``phase * m + level``.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, kernel
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.models.actions import WAIT

from .banded import TINY, find_bands, row_times
from .process import Process
from .state_reduction import ANCHORED, COLUMNS, COST, GAIN, NEW, NEW_COMMITTED, TIME, reduce_states

_EVALUATIONS_PER_SCAN = 10  # A rough ratio of work, which decides only whether the kernel is worth compiling.
_WAIT_COLUMNS = NEW + 1  # Waiting adds only to COST, TIME and NEW.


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

    for repairs in range(repair_counts - 1, -1, -1):
        moves.fill(0.0)
        for phase in range(phases):
            phase_totals = totals[repairs, phase * levels :]
            survivors = _add_waits(process, repairs, plan.waits[repairs, phase], phase_totals)
            _add_actions(process, plan, repairs, phase, survivors, moves, totals)
        if repairs == 0:
            _close_cycle(moves, totals[0], committed_new)
        reduce_states(moves, totals[repairs], process.may_never_renew)

    # The totals after a repair still stop at the next renewal. Add what follows from the new unit on.
    from_new = totals[0, 0]
    from_committed_new = totals[0, committed_new]
    for repairs in range(1, repair_counts):
        for row in totals[repairs]:
            for column in (COST, TIME, ANCHORED, GAIN):
                row[column] += row[NEW] * from_new[column] + row[NEW_COMMITTED] * from_committed_new[column]
    return totals


@kernel
def _add_waits(process: Process, repairs: int, waits: Ints, totals: Floats) -> Floats:
    """Add the amounts of each level's wait to its row of ``totals``, and return where the survivors stand.

    Row i of the (m, m) result has the chance of surviving the wait from level i, by the level that is then reached.
    This is `process.wait_out` from each known level, by the same repeated squaring, for use inside a kernel.
    """
    levels = len(waits)
    survivors = np.zeros((levels, levels))
    power = np.empty((levels, levels))  # The moves of `span` periods.
    span_amounts = np.empty((levels, _WAIT_COLUMNS))  # The amounts of `span` periods.
    longest = 0
    for level in range(levels):
        longest = max(longest, waits[level])
        survivors[level, level] = 1.0
        for column in range(_WAIT_COLUMNS):
            span_amounts[level, column] = process.amounts[repairs, WAIT, level, column]
        for next_level in range(levels):
            power[level, next_level] = process.discount * process.wear[repairs, level, next_level]

    bands = np.empty((levels, 2), dtype=np.uint64)
    next_power = np.empty((levels, levels))
    next_amounts = np.empty((levels, _WAIT_COLUMNS))
    span = 1
    while span <= longest:
        # Each level whose wait has this binary digit waits `span` periods more.
        find_bands(power, bands)
        moved = next_power[0]  # Free until the span is doubled.
        for level in range(levels):
            if waits[level] > 0 and waits[level] & span:
                _add_product(survivors[level], span_amounts, totals[level])
                row_times(survivors[level], power, bands, 1.0, moved)
                for next_level in range(levels):
                    survivors[level, next_level] = moved[next_level]

        span *= 2
        if span > longest:
            break
        for level in range(levels):
            row_times(power[level], power, bands, 1.0, next_power[level])
            for column in range(_WAIT_COLUMNS):
                next_amounts[level, column] = span_amounts[level, column]
            _add_product(power[level], span_amounts, next_amounts[level])
        power, next_power = next_power, power
        span_amounts, next_amounts = next_amounts, span_amounts
    return survivors


@in_place_kernel
def _add_product(row: Floats, matrix: Floats, result: Floats) -> None:
    """``result += row @ matrix``, for a ``row`` of chances."""
    for inner in range(len(row)):
        if row[inner] > TINY:
            for column in range(matrix.shape[1]):
                result[column] += row[inner] * matrix[inner, column]


@kernel
def _add_actions(
    process: Process, plan: Plan, repairs: int, phase: int, survivors: Floats, moves: Floats, totals: Floats
) -> None:
    """For one repair count and phase: add what each level's action does to the ``survivors`` of its wait.

    The action's amounts go into ``totals``. If it uses a repair, so do the totals of the states that it leads to, which
    are known already. Otherwise it leads to states of the same repair count, and their chances go into ``moves``.
    """
    levels = len(survivors)
    after_action = np.empty(levels)
    for level in range(levels):
        state = phase * levels + level
        state_totals = totals[repairs, state]
        if plan.waits[repairs, phase, level] == NEVER:
            for column in range(COLUMNS):
                state_totals[column] = process.alone[repairs, level, column]
            continue

        action = plan.actions[repairs, phase, level]
        jump = process.jumps[repairs, action]
        matrix = jump["matrix"]
        _add_product(survivors[level], process.amounts[repairs, action], state_totals)
        row_times(survivors[level], process.matrices[matrix], process.matrix_bands[matrix], jump["carry"], after_action)

        first_state = levels * int(jump["phase"])  # Where the states of the next phase start.
        if jump["next_repairs"] > repairs:
            _add_product(after_action, totals[repairs + 1, first_state:], state_totals)
        else:
            for next_level in range(levels):
                moves[state, first_state + next_level] += after_action[next_level]


@in_place_kernel
def _close_cycle(moves: Floats, totals: Floats, committed_new: int) -> None:
    """Turn the chances of renewal into moves. With no repairs done, a new unit is one of the states like any other."""
    for state in range(len(totals)):
        moves[state, 0] += totals[state, NEW]
        moves[state, committed_new] += totals[state, NEW_COMMITTED]
        totals[state, NEW] = 0.0
        totals[state, NEW_COMMITTED] = 0.0
