"""The continuous-time Markov chain that is fitted: its states, its moves and how it is seen.

With m working levels of N stages each, state i * N + s is stage s of level i, and the last state is failure.
A stay in a level is then a sum of N exponential stays (an Erlang distribution), which is steadier than one.

In this folder, a count named ``levels`` includes the failed level, so it is m + 1.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from limited_repair._utils.arrays import Floats, Ints
from limited_repair._utils.errors import InputError, whole_number
from limited_repair.models.validation import MAX_NOISY_LEVELS

LevelMove = tuple[int, int]
"""A move from one level to another: the array indices of the level before and the level after."""

MAX_STATES = MAX_NOISY_LEVELS  # So that the solver takes what is fitted.


@dataclass(frozen=True)
class Structure:
    """The kind of chain. By default, wear moves one level at a time, and every visit shows the true level.

    Examples:
        >>> from limited_repair.models.fitting import Structure
        >>> Structure().moves(3)
        [(0, 1), (1, 2)]
        >>> Structure(sudden=True).moves(3)
        [(0, 1), (1, 2), (0, 2)]
    """

    sudden: bool = False
    """A unit can also fail straight from any level."""
    backward: bool = False
    """A working level can also improve, one level at a time."""
    misread: bool = False
    """A reading of a working level can be wrong, which makes the chain a hidden Markov model."""
    exact_failures: bool = False
    """A failure's row has the time of the failure, not that of a visit which found it."""
    stages: int = 1
    """The number of unseen stages in each level. More stages make wear steadier."""
    from_new: bool = False
    """Every asset was new at its first visit, so the model's new unit starts as those did, not always at the best.
    Where most assets have only one visit, they were new at time 0 instead."""
    unlogged_repairs: bool = False
    """Repairs that nobody logged can take a unit to any better level. They are no part of its wear."""
    repairs_follow_visits: bool | None = None
    """Whether those come just after a visit, rather than at any time. By default the likelihood decides."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "stages", whole_number("`stages`", self.stages, 1, MAX_STATES))
        if self.backward and self.unlogged_repairs:
            raise InputError(
                "No records can tell healing (`backward`) from `unlogged_repairs`, so choose one. "
                "Can an asset get better with no work done on it? If not, choose `unlogged_repairs`."
            )

    @property
    def explains_improvements(self) -> bool:
        """Whether a reading can be better than the one before it without a recorded repair."""
        return self.backward or self.misread or self.unlogged_repairs

    @property
    def hides_state(self) -> bool:
        """Whether a reading can leave the chain's state in doubt, because it may be wrong or shows no stage."""
        return self.misread or self.stages > 1

    @property
    def seen_whole(self) -> bool:
        """Whether the rows show the state at both ends of each gap's wear, so that each gap can be taken by itself."""
        return not (self.hides_state or self.exact_failures or self.repairs_follow_visits)

    def moves(self, levels: int) -> list[LevelMove]:
        """List the moves that have a rate in this kind of chain. Unlogged repairs are not among them.

        Args:
            levels: the number of levels, with the failed one.

        Returns:
            The indices of the level before and the level after each move. Wear comes first, then any sudden
            failures, then any moves back.
        """
        working_levels = levels - 1
        if working_levels * self.stages > MAX_STATES:
            raise InputError(
                f"{working_levels} levels of {self.stages} `stages` pass the limit of {MAX_STATES} in all."
            )

        moves = [(level, level + 1) for level in range(working_levels)]
        if self.sudden:
            # The worst working level needs no such move, since wear already takes it to failure.
            failed_level = levels - 1
            moves += [(level, failed_level) for level in range(working_levels - 1)]
        if self.backward:
            moves += [(level, level - 1) for level in range(1, working_levels)]
        return moves


class Chain(NamedTuple):
    """A chain with all its numbers. The gradient of a log likelihood has the same shape, and is kept in one too."""

    generator: Floats
    """(states, states): the rates before any recorded repair, with any of unlogged ones. Each row sums to 0."""
    emission: Floats
    """(states, levels): the chance of each reading."""
    starts: Floats
    """(origins, states): the chance of each state at a spell's first visit."""
    speed_up: float
    """After k repairs, every rate is 1 + speed_up * k times as high."""
    after_visit: Floats | None = None
    """(states, states): where unlogged repairs take a unit just after each visit. None if there are none then."""


def state_count(levels: int, stages: int) -> int:
    """The number of states: one for each stage of each working level, and one for failure."""
    return (levels - 1) * stages + 1


def state_levels(levels: int, stages: int) -> Ints:
    """(states,): the level that each state belongs to."""
    return np.arange(state_count(levels, stages)) // stages


def generator_of(rates: Mapping[LevelMove, float], levels: int, stages: int = 1) -> Floats:
    """Build the (states, states) generator matrix from the rates of the moves between levels.

    Wear alone passes through a level in a mean time of 1 / rate, whatever the number of stages.
    """
    states = state_count(levels, stages)
    failed_state = states - 1
    worst_working_level = levels - 2
    generator = np.zeros((states, states))

    for (before, after), rate in rates.items():
        level_states = np.arange(before * stages, (before + 1) * stages)
        direction = after - before
        if abs(direction) == 1:
            # A move to a neighbouring level goes stage by stage, and each stage takes its share of the time.
            generator[level_states, level_states + direction] += stages * rate
        else:
            generator[level_states, failed_state] += rate
            if before == worst_working_level - 1:
                # The worst level has no sudden rate of its own. Its early stages must not be safer than this level.
                early_stages = slice(worst_working_level * stages, failed_state - 1)
                generator[early_stages, failed_state] += rate

    np.fill_diagonal(generator, -generator.sum(axis=1))
    return generator
