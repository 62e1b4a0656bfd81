"""Finding the repeats in a batch of belief states, in one pass through a hash table."""

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import inline_kernel, kernel
from limited_repair.baselines.policies.protocol import BeliefStates

_OPERATIONS_PER_ENTRY = 5  # A rough count, which decides only whether the kernel is worth compiling.
_SLOTS_PER_ROW = 4  # A table that stays mostly empty has few collisions.
_EMPTY = -1

# The hash is the fractional part of a weighted sum. Its weights are arbitrary, but must not be whole numbers, or all
# known states would collide.
_LABEL_WEIGHT = 0.37
_LEVEL_SHIFT = 1.3
_FRACTION_TO_INTEGER = 1e15  # About as many digits as a float64 has.


def distinct_states(states: BeliefStates) -> tuple[Ints, Ints]:
    """Find the distinct belief states in a batch. States that differ only in their clocks count as the same.

    The result is ``(firsts, places)``. ``firsts`` has the row at which each distinct state first appears, and
    ``places`` has each row's index into ``firsts``. So row i has the same state as row ``firsts[places[i]]``.
    """
    beliefs = np.array(states.beliefs, order="C")
    labels = (2 * states.repairs + states.spent).astype(np.int64)  # One number for the repair count and the flag.
    return _distinct.for_work(_OPERATIONS_PER_ENTRY * beliefs.size)(beliefs, labels)


@kernel
def _distinct(beliefs: Floats, labels: Ints) -> tuple[Ints, Ints]:
    """`distinct_states`, by a hash table with linear probing. Each slot holds the first row of one state."""
    rows = len(labels)
    firsts = np.empty(rows, np.int64)
    places = np.empty(rows, np.int64)
    slots = np.full(_SLOTS_PER_ROW * rows + 1, _EMPTY)
    distinct = 0

    for row in range(rows):
        weighted_sum = _LABEL_WEIGHT * labels[row]
        for level in range(beliefs.shape[1]):
            weighted_sum += beliefs[row, level] * (level + 1) * (level + _LEVEL_SHIFT)
        slot = int(weighted_sum % 1 * _FRACTION_TO_INTEGER) % len(slots)
        while slots[slot] != _EMPTY and not _same_state(beliefs, labels, slots[slot], row):
            slot = (slot + 1) % len(slots)

        if slots[slot] == _EMPTY:
            slots[slot] = row
            firsts[distinct] = row
            places[row] = distinct
            distinct += 1
        else:
            places[row] = places[slots[slot]]
    return firsts[:distinct], places


@inline_kernel
def _same_state(beliefs: Floats, labels: Ints, one: int, other: int) -> bool:
    """Whether two rows have the same label and exactly the same belief."""
    same = labels[one] == labels[other]
    for level in range(beliefs.shape[1]):
        if beliefs[one, level] != beliefs[other, level]:
            same = False
    return bool(same)
