"""The "evaluate" step: the gain g and the relative values h of a plan.

A *plan* says for each known state s, "wait l periods, then take action a". Its values solve

    h(s) = cost(s) - g time(s) + Σ P(s, s') h(s'),    h(new) = 0,

where cost, time and P cover the wait and the action together (Puterman, Markov Decision Processes, 1994, 11.4).
The repair count never falls except by renewal, so the system is solved for one count at a time, from K down to 0.
"""

from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, kernel
from limited_repair.baselines.policies.protocol import NEVER
from limited_repair.models.actions import WAIT

from .banded import TINY, find_bands, row_times
from .process import COMMITTED, Process
from .state_reduction import ANCHORED, COLUMNS, COST, GAIN, NEW, NEW_COMMITTED, TIME, reduce_states


class Plan(NamedTuple):
    """For each repair count, phase and known level: the periods to wait, or NEVER, and the action to take then."""

    waits: Ints
    actions: Ints


def doing_nothing(process: Process) -> Plan:
    """Never act or, under a longest wait, only inspect when that is over."""
    layers, levels = process.alone.shape[:2]
    actions = np.full((layers, process.phases, levels), WAIT)
    if process.longest_wait:
        return Plan(
            np.full_like(actions, process.longest_wait), np.full_like(actions, process.jumps[0]["inspects"].argmax())
        )
    return Plan(np.full_like(actions, 0 if process.monitored else NEVER), actions)


def plan_cost(process: Process, plan: Plan) -> float:
    """The average cost from a new unit, for a plan whose actions are never idle."""
    return float(plan_totals.for_work(process.work / 10)(process, plan)[0, 0, GAIN] * process.cost_scale)


@kernel
def plan_totals(process: Process, plan: Plan) -> Floats:
    """(K+1, phases * m, COLUMNS): from each state, the cost and time until an anchor, and the long-run gain.

    Where every cycle ends in renewal, the anchor is the new unit. Then h = COST - GAIN * TIME.
    """
    layers, phases, levels = plan.waits.shape
    totals, moves = np.zeros((layers, phases * levels, COLUMNS)), np.empty((phases * levels, phases * levels))
    for repairs in range(layers - 1, -1, -1):
        moves.fill(0.0)
        for phase in range(phases):
            ends = _wait_out(process, repairs, plan.waits[repairs, phase], totals[repairs, phase * levels :])
            _add_actions(process, plan, (repairs, phase), ends, moves, totals)
        if repairs == 0:
            _close_cycle(moves, totals[0], levels * (phases - 1))
        reduce_states(moves, totals[repairs], process.loops)
    new, committed = totals[0, 0], totals[0, levels * (phases - 1)]
    for repairs in range(1, layers):
        for own in totals[repairs]:
            for column in (COST, TIME, ANCHORED, GAIN):
                own[column] += own[NEW] * new[column] + own[NEW_COMMITTED] * committed[column]
    return totals


@kernel
def _wait_out(process: Process, repairs: int, waits: Ints, sums: Floats) -> Floats:
    """`process.wait_out` from each level. It returns where survivors stand, and adds the wait's amounts to ``sums``."""
    levels = len(waits)
    ends, power, spare = np.zeros((levels, levels)), np.empty((levels, levels)), np.empty((levels, levels))
    within, doubled = np.empty((levels, NEW + 1)), np.empty((levels, NEW + 1))
    bands, longest = np.empty((levels, 2), dtype=np.uint64), 0
    for level in range(levels):
        longest, ends[level, level] = max(longest, waits[level]), 1.0
        for column in range(NEW + 1):
            within[level, column] = process.amounts[repairs, WAIT, level, column]
        for after in range(levels):
            power[level, after] = process.discount * process.wear[repairs, level, after]
    span = 1
    while span <= longest:
        find_bands(power, bands)
        for level in range(levels):
            if waits[level] > 0 and waits[level] & span:
                _add_product(ends[level], within, sums[level])
                row_times(ends[level], power, bands, 1.0, spare[0])
                for after in range(levels):
                    ends[level, after] = spare[0, after]
        span *= 2
        for level in range(levels if span <= longest else 0):
            row_times(power[level], power, bands, 1.0, spare[level])
            for column in range(NEW + 1):
                doubled[level, column] = within[level, column]
            _add_product(power[level], within, doubled[level])
        power, spare, within, doubled = spare, power, doubled, within
    return ends


@in_place_kernel
def _add_product(row: Floats, matrix: Floats, result: Floats) -> None:
    for inner in range(len(row)):
        if row[inner] > TINY:
            for column in range(matrix.shape[1]):
                result[column] += row[inner] * matrix[inner, column]


@kernel
def _add_actions(
    process: Process, plan: Plan, place: tuple[int, int], ends: Floats, moves: Floats, totals: Floats
) -> None:
    """For one repair count and phase: add each action's amounts, and its moves or what follows a repair."""
    (repairs, phase), levels = place, len(ends)
    left = np.empty(levels)
    for level in range(levels):
        state, action = phase * levels + level, plan.actions[repairs, phase, level]
        own, jump = totals[repairs, state], process.jumps[repairs, action]
        if plan.waits[repairs, phase, level] == NEVER:
            for column in range(COLUMNS):
                own[column] = process.alone[repairs, level, column]
            continue
        _add_product(ends[level], process.amounts[repairs, action], own)
        row_times(
            ends[level], process.matrices[jump["matrix"]], process.matrix_bands[jump["matrix"]], jump["carry"], left
        )
        first = levels * (jump["phase"] == COMMITTED)
        if jump["next_repairs"] > repairs:
            _add_product(left, totals[repairs + 1, first:], own)
        else:
            for after in range(levels):
                moves[state, first + after] += left[after]


@in_place_kernel
def _close_cycle(moves: Floats, totals: Floats, committed: int) -> None:
    """With no repairs done, a new unit is one of the states, so a renewal is a move like any other."""
    for state in range(len(totals)):
        moves[state, 0] += totals[state, NEW]
        moves[state, committed] += totals[state, NEW_COMMITTED]
        totals[state, NEW] = totals[state, NEW_COMMITTED] = 0.0
