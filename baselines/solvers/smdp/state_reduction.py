"""Totals of a Markov renewal process by state reduction (Grassmann, Taksar and Heyman, 1985).

Each visit to a state adds some *amounts* a, such as a cost and a time, and then the chain *moves* by the matrix P. The
*totals* x over all visits solve x = a + P x. State reduction is Gaussian elimination that never subtracts: it takes
each 1 - P[i, i] as the sum of the ways out of state i. So every total keeps its relative precision, however rarely the
chain is left.

A set of states that is never left is a *closed class*. Its totals would be infinite, so they are counted only until one
of its states, the *anchor*, is reached. The class's cost per period, its *gain*, is recorded in their place.
"""

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel, kernel

from .banded import TINY

# The columns of amounts and of totals.
COST = 0
"""The expected cost."""
TIME = 1
"""The expected number of periods."""
NEW = 2
"""The chance of ending at a new unit that is free to act."""
NEW_COMMITTED = 3
"""The chance of ending at a new unit that must first run a period."""
ANCHORED = 4
"""The chance of ending at an anchor."""
GAIN = 5
"""The gain of that anchor's class, times the chance of ending there."""
COLUMNS = 6

_NO_WAY_OUT = 1e-14  # Where loops are possible, a smaller leak is lost in rounding.


@kernel
def reduce_states(moves: Floats, totals: Floats, loops: bool) -> None:
    """Solve x = a + P x in place: ``totals`` (n, COLUMNS) comes in as the amounts a, and goes out as the totals x.

    ``moves`` (n, n) is P, and is overwritten. ``loops`` says whether there may be a closed class without state 0. If
    not, the only possible anchor is state 0, so it is eliminated last. Otherwise the states that are left most readily
    go first, so that an anchor is a state which is visited often.
    """
    size = len(totals)
    no_way_out = _NO_WAY_OUT if loops else 0.0
    order = np.arange(size)  # The original number of the state in each place.
    _swap_states(moves, totals, order, 0, size - 1)

    for pivot in range(size):
        if loops:
            _swap_states(moves, totals, order, pivot, _likeliest_to_be_left(moves, totals, pivot))
        leaving = _chance_of_leaving(moves, totals, pivot, pivot)
        if leaving <= no_way_out:
            _make_anchor(moves, totals, pivot)
            leaving = 1.0
        moves[pivot, pivot] = leaving  # From here on, this entry holds 1 - P[pivot, pivot].
        _eliminate(moves, totals, pivot)
    _substitute_back(moves, totals)

    # Put the states back in their original order.
    for place in range(size):
        while order[place] != place:
            _swap_states(moves, totals, order, place, order[place])


@in_place_kernel
def reduce_without_moves(totals: Floats) -> None:
    """`reduce_states` where P is 0. Each row is divided by its chance of ending, which is 1 but for rounding."""
    for state in range(len(totals)):
        leaving = totals[state, NEW] + totals[state, NEW_COMMITTED] + totals[state, ANCHORED]
        for column in range(COLUMNS):
            totals[state, column] /= leaving


@inline_kernel
def _chance_of_leaving(moves: Floats, totals: Floats, state: int, first: int) -> float:
    """1 - P[state, state], as the chance of ending plus that of moving to another state from ``first`` on."""
    leaving = totals[state, NEW] + totals[state, NEW_COMMITTED] + totals[state, ANCHORED]
    for other in range(first, len(totals)):
        if other != state:
            leaving += moves[state, other]
    return float(leaving)


@in_place_kernel
def _likeliest_to_be_left(moves: Floats, totals: Floats, first: int) -> int:
    """Of the states from ``first`` on, the one with the highest chance of being left."""
    best_state = first
    highest = -1.0
    for state in range(first, len(totals)):
        leaving = _chance_of_leaving(moves, totals, state, first)
        if leaving > highest:
            best_state = state
            highest = leaving
    return best_state


@in_place_kernel
def _swap_states(moves: Floats, totals: Floats, order: Ints, one: int, other: int) -> None:
    """Exchange the places of two states in all three arrays."""
    order[one], order[other] = order[other], order[one]
    for column in range(COLUMNS):
        totals[one, column], totals[other, column] = totals[other, column], totals[one, column]
    for state in range(len(totals)):
        moves[one, state], moves[other, state] = moves[other, state], moves[one, state]
    for state in range(len(totals)):
        moves[state, one], moves[state, other] = moves[state, other], moves[state, one]


@in_place_kernel
def _make_anchor(moves: Floats, totals: Floats, state: int) -> None:
    """Make a state that cannot be left into the anchor of its class, where all totals stop.

    What has been gathered at this state is one whole return to it, so its cost over its time is the class's gain.
    """
    gain = totals[state, COST] / totals[state, TIME]
    for column in range(COLUMNS):
        totals[state, column] = 0.0
    totals[state, ANCHORED] = 1.0
    totals[state, GAIN] = gain
    for other in range(state + 1, len(totals)):
        moves[state, other] = 0.0


@in_place_kernel
def _eliminate(moves: Floats, totals: Floats, pivot: int) -> None:
    """Take the pivot out of the chain: each later state that moves to it takes over its amounts and its moves."""
    for row in range(pivot + 1, len(totals)):
        if moves[row, pivot] > TINY:
            visits = moves[row, pivot] / moves[pivot, pivot]
            for column in range(COLUMNS):
                totals[row, column] += visits * totals[pivot, column]
            # With unsigned indices, numba need not check for negative ones.
            for other in range(np.uint64(pivot + 1), np.uint64(len(totals))):
                moves[row, other] += visits * moves[pivot, other]


@in_place_kernel
def _substitute_back(moves: Floats, totals: Floats) -> None:
    """After elimination each state moves only to later ones, so finish the totals from the last state to the first."""
    for pivot in range(len(totals) - 1, -1, -1):
        for other in range(pivot + 1, len(totals)):
            if moves[pivot, other] > 0:
                for column in range(COLUMNS):
                    totals[pivot, column] += moves[pivot, other] * totals[other, column]
        for column in range(COLUMNS):
            totals[pivot, column] /= moves[pivot, pivot]
