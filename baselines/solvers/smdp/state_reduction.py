"""Totals of a Markov renewal process by state reduction (Grassmann, Taksar and Heyman, 1985).

For amounts a per visit and moves P, the totals x solve x = a + P x. State reduction is Gaussian elimination that never
subtracts: it takes each 1 - P[i, i] as the sum of the ways out of state i. So every total keeps its relative precision,
however rarely the chain is left.

A set of states that is never left is a *closed class*. Its totals would be infinite, so they are counted only until one
of its states, the *anchor*, is reached. The class's cost per period, its *gain*, is recorded in their place.
"""

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import in_place_kernel, inline_kernel, kernel

from .banded import TINY

COST, TIME, NEW, NEW_COMMITTED, ANCHORED, GAIN = range(6)
"""The columns of totals. NEW, NEW_COMMITTED and ANCHORED are the chances of ending at a new unit that is free to act,
at one that must first run a period, and at an anchor. GAIN is the gain of that anchor's class, times its chance."""
COLUMNS = 6

_NO_WAY_OUT = 1e-14  # Where loops are possible, a smaller leak is lost in rounding.


@kernel
def reduce_states(moves: Floats, totals: Floats, loops: bool) -> None:
    """Turn ``totals`` from amounts per visit into totals until the states are left. This overwrites ``moves``.

    Unless there can be ``loops``, the only possible anchor is state 0. Otherwise the states that are left most readily
    go first, so that an anchor is a state which is visited often.
    """
    size = len(totals)
    order = np.arange(size)
    _swap(moves, totals, order, 0, size - 1)
    for pivot in range(size):
        if loops:
            _swap(moves, totals, order, pivot, _readiest(moves, totals, pivot))
        away = _ways_out(moves, totals, pivot, pivot)
        if away <= (_NO_WAY_OUT if loops else 0.0):
            _anchor(moves, totals, pivot)
            away = 1.0
        moves[pivot, pivot] = away
        _eliminate(moves, totals, pivot)
    _substitute_back(moves, totals)
    for place in range(size):
        while order[place] != place:
            _swap(moves, totals, order, place, order[place])


@inline_kernel
def _ways_out(moves: Floats, totals: Floats, state: int, first: int) -> float:
    away = totals[state, NEW] + totals[state, NEW_COMMITTED] + totals[state, ANCHORED]
    for other in range(first, len(totals)):
        if other != state:
            away += moves[state, other]
    return float(away)


@in_place_kernel
def _readiest(moves: Floats, totals: Floats, first: int) -> int:
    best, most = first, -1.0
    for state in range(first, len(totals)):
        away = _ways_out(moves, totals, state, first)
        if away > most:
            best, most = state, away
    return best


@in_place_kernel
def _swap(moves: Floats, totals: Floats, order: Ints, one: int, other: int) -> None:
    order[one], order[other] = order[other], order[one]
    for column in range(COLUMNS):
        totals[one, column], totals[other, column] = totals[other, column], totals[one, column]
    for state in range(len(totals)):
        moves[one, state], moves[other, state] = moves[other, state], moves[one, state]
    for state in range(len(totals)):
        moves[state, one], moves[state, other] = moves[state, other], moves[state, one]


@in_place_kernel
def _anchor(moves: Floats, totals: Floats, state: int) -> None:
    """What has been gathered at this state is one whole return to it, so its ratio is the class's gain."""
    gain = totals[state, COST] / totals[state, TIME]
    for column in range(COLUMNS):
        totals[state, column] = 0.0
    totals[state, ANCHORED], totals[state, GAIN] = 1.0, gain
    for other in range(state + 1, len(totals)):
        moves[state, other] = 0.0


@in_place_kernel
def _eliminate(moves: Floats, totals: Floats, pivot: int) -> None:
    for row in range(pivot + 1, len(totals)):
        if moves[row, pivot] > TINY:
            share = moves[row, pivot] / moves[pivot, pivot]
            for column in range(COLUMNS):
                totals[row, column] += share * totals[pivot, column]
            for other in range(np.uint64(pivot + 1), np.uint64(len(totals))):
                moves[row, other] += share * moves[pivot, other]


@in_place_kernel
def _substitute_back(moves: Floats, totals: Floats) -> None:
    for pivot in range(len(totals) - 1, -1, -1):
        for other in range(pivot + 1, len(totals)):
            if moves[pivot, other] > 0:
                for column in range(COLUMNS):
                    totals[pivot, column] += moves[pivot, other] * totals[other, column]
        for column in range(COLUMNS):
            totals[pivot, column] /= moves[pivot, pivot]
