"""The branches of a belief tree, and the two ways to keep their number down: merging and sampling."""

from typing import Any, NamedTuple

import numpy as np

from limited_repair._utils.arrays import Bools, Floats, Ints
from limited_repair.baselines.policies.protocol import BeliefStates

# Beliefs that agree to so many digits are one belief, reached with different rounding.
_SAME_DIGITS = 11
_SAME_BELIEF = 1e-11
# Beliefs are sorted by their mean of level ** _SORTING_POWER. With a power of 1, unlike beliefs with one mean level
# would tie, and could come between equal ones.
_SORTING_POWER = 1.1


class Branches(NamedTuple):
    """The belief states that a renewal cycle has led to so far, with a row for each branch."""

    states: BeliefStates
    committed: Bools
    """Whether the unit must run a period before the policy is heard again."""
    weights: Floats
    """The chance of getting to the branch. After sampling, it also stands for branches that were dropped."""
    replicates: Ints
    """The independent copy of the tree that the branch belongs to. It is 0 for all until sampling starts."""

    @property
    def size(self) -> int:
        """The number of branches."""
        return len(self.weights)

    def chosen(self, rows: Any) -> "Branches":
        """The branches that an index array or a mask picks."""
        return Branches(
            states=self.states.chosen(rows),
            committed=self.committed[rows],
            weights=self.weights[rows],
            replicates=self.replicates[rows],
        )


def joined(groups: list[Branches]) -> Branches:
    """Several groups of branches, one after another."""
    states = BeliefStates(
        beliefs=np.concatenate([group.states.beliefs for group in groups]),
        repairs=np.concatenate([group.states.repairs for group in groups]),
        spent=np.concatenate([group.states.spent for group in groups]),
        clocks=np.concatenate([group.states.clocks for group in groups]),
    )
    return Branches(
        states=states,
        committed=np.concatenate([group.committed for group in groups]),
        weights=np.concatenate([group.weights for group in groups]),
        replicates=np.concatenate([group.replicates for group in groups]),
    )


def replicated(branches: Branches, replicate_count: int) -> Branches:
    """A copy of all the branches for each replicate."""
    copies = branches.chosen(np.tile(np.arange(branches.size), replicate_count))
    return copies._replace(replicates=np.repeat(np.arange(replicate_count), branches.size))


def merged(branches: Branches) -> Branches:
    """The branches in sorted order, with equal ones as one that has the sum of their weights.

    The order puts like branches next to each other, which also makes `thinned` less noisy.
    """
    if branches.size == 0:
        return branches
    branches = _sorted(branches)
    states = branches.states

    # Whether each branch after the first differs from the one before it.
    gaps = np.abs(np.diff(states.beliefs, axis=0))
    differs = (gaps > _SAME_BELIEF * states.beliefs[1:]).any(axis=1)
    for labels in (states.repairs, states.spent, states.clocks, branches.committed, branches.replicates):
        differs |= labels[1:] != labels[:-1]

    group_starts = np.flatnonzero(np.concatenate([[True], differs]))
    group_weights = np.add.reduceat(branches.weights, group_starts)
    return branches.chosen(group_starts)._replace(weights=group_weights)


def _sorted(branches: Branches) -> Branches:
    """The branches by replicate first, and then so that equal ones are neighbours."""
    states = branches.states
    level_scores = np.arange(states.beliefs.shape[1]) ** _SORTING_POWER
    wear_scores = (states.beliefs @ level_scores).round(_SAME_DIGITS)
    # The last key counts most.
    keys = (states.clocks, wear_scores, branches.committed, states.spent, states.repairs, branches.replicates)
    return branches.chosen(np.lexsort(keys))


def thinned(branches: Branches, offsets: Floats, sample_size: int) -> Branches:
    """An unbiased sample of each replicate's branches, by systematic sampling.

    A branch that is lighter than a threshold is kept with the chance weight / threshold, and then gets the threshold
    as its weight. So its expected weight is what it was. Heavier branches are all kept as they are.

    A replicate whose weights sum to w keeps up to about ``sample_size`` * sqrt(w) branches, so the sample shrinks as
    less of the cycle is left. ``offsets`` has a uniform random number for each replicate.
    """
    if branches.size == 0:
        return branches
    replicate_weights = np.bincount(branches.replicates, branches.weights)
    thresholds = np.sqrt(replicate_weights)[branches.replicates] / sample_size
    chances = np.minimum(branches.weights / thresholds, 1.0)

    # Lay the chances end to end from the random offset, and keep each branch whose piece holds a whole number.
    piece_ends = np.cumsum(chances) + offsets[branches.replicates]
    piece_starts = piece_ends - chances
    holds_whole_number = np.floor(piece_ends) > np.floor(piece_starts)
    kept = holds_whole_number | (chances == 1)  # Rounding must not lose a branch that is certain.

    reweighted = branches._replace(weights=np.maximum(branches.weights, thresholds))
    return reweighted.chosen(kept)
