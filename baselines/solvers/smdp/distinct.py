"""Finding the repeats in a batch of belief states, in one pass through a hash table."""

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.jit import inline_kernel, kernel
from limited_repair.baselines.policies.protocol import BeliefStates


def distinct_states(states: BeliefStates) -> tuple[Ints, Ints]:
    """The rows that stand for all, and each row's place among them. Clocks do not count."""
    beliefs, labels = np.array(states.beliefs, order="C"), (2 * states.repairs + states.spent).astype(np.int64)
    return _distinct.for_work(5 * beliefs.size)(beliefs, labels)


@kernel
def _distinct(beliefs: Floats, labels: Ints) -> tuple[Ints, Ints]:
    count, found = len(labels), 0
    firsts, places, table = np.empty(count, np.int64), np.empty(count, np.int64), np.full(4 * count + 1, -1)
    for row in range(count):
        mix = 0.37 * labels[row]
        for level in range(beliefs.shape[1]):
            mix += beliefs[row, level] * (level + 1) * (level + 1.3)
        slot = int(mix % 1 * 1e15) % len(table)
        while table[slot] >= 0 and not _same(beliefs, labels, table[slot], row):
            slot = (slot + 1) % len(table)
        if table[slot] < 0:
            table[slot], firsts[found], places[row], found = row, row, found, found + 1
        places[row] = places[table[slot]]
    return firsts[:found], places


@inline_kernel
def _same(beliefs: Floats, labels: Ints, one: int, other: int) -> bool:
    same = labels[one] == labels[other]
    for level in range(beliefs.shape[1]):
        same = same and beliefs[one, level] == beliefs[other, level]
    return bool(same)
